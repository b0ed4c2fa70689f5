// Which vector instructions an x86 CPU has. __builtin_cpu_supports would need libgcc, which not
// every language that calls C links with.
#pragma once

#ifdef __x86_64__
#include <cpuid.h>

enum { GS_CPU_PLAIN = 1, GS_CPU_AVX2, GS_CPU_AVX512 };

static int gs_ask_cpu(void) {
  const unsigned avx = bit_OSXSAVE | bit_AVX | bit_FMA;
  const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512BW | bit_AVX512VL;
  unsigned a, b, c, d, saved;
  if (!__get_cpuid(1, &a, &b, &c, &d) || (c & avx) != avx) return GS_CPU_PLAIN;
  // The registers that the operating system saves.
  __asm__ volatile("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
  if (!__get_cpuid_count(7, 0, &a, &b, &c, &d) || !(b & bit_AVX2) || (saved & 0x6) != 0x6)
    return GS_CPU_PLAIN;
  return (b & avx512) == avx512 && (saved & 0xe0) == 0xe0 ? GS_CPU_AVX512 : GS_CPU_AVX2;
}

// Asking is slow in a virtual machine, so the answer is kept.
static int gs_cpu(void) {
  static _Atomic int known;
  if (known == 0) known = gs_ask_cpu();
  return known;
}

static bool gs_has_avx2(void) { return gs_cpu() >= GS_CPU_AVX2; }
static bool gs_has_avx512(void) { return gs_cpu() >= GS_CPU_AVX512; }
#endif
