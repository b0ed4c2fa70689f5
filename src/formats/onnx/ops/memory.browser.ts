// How much memory a loop has taken. Of the browsers only Chromium tells, and not in a worker.

const host = performance as { memory?: { usedJSHeapSize: number; jsHeapSizeLimit: number } };

export function watchMemory(): () => boolean {
  const before = host.memory;
  if (!before) return () => false;
  const halfway = (before.usedJSHeapSize + before.jsHeapSizeLimit) / 2;
  return () => (host.memory?.usedJSHeapSize ?? 0) > halfway;
}
