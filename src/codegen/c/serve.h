// Serves records until the input ends. A record is the raw bytes of each input, one after another,
// and its answer those of each output.
#pragma once

static const char *gs_explain(int status) {
  if (status == GS_BAD_CPU) return "this CPU lacks the instructions of the model's target";
  if (status != GS_BAD_VALUE) return "a kernel could not run";
  return "an index is out of range, an integer is divided by zero, or a bool is not 0 or 1";
}

static int gs_serve(const char *name, int infer(const void *const *, void *const *, void *),
                    void *const *inputs, void *const *outputs) {
  for (unsigned long record = 1;; record++) {
    unsigned long wanted = 0, found = 0;
    for (size_t i = 0; gs_inputs[i].element_bytes > 0; i++) {
      if (found == wanted) found += fread(inputs[i], 1, gs_inputs[i].bytes, stdin);
      wanted += gs_inputs[i].bytes;
    }
    if (found == 0 && record > 1 && !ferror(stdin)) return 0;
    if (found < wanted) {
      fprintf(stderr, "%s: record %lu: expected %lu bytes, got %lu\n", name, record, wanted, found);
      return 1;
    }
    const int status = infer((const void *const *)inputs, outputs, gs_workspace);
    if (status != GS_OK) {
      fprintf(stderr, "%s: record %lu: %s\n", name, record, gs_explain(status));
      return 1;
    }
    for (size_t i = 0; gs_outputs[i].element_bytes > 0; i++) {
      fwrite(outputs[i], 1, gs_outputs[i].bytes, stdout);
    }
    // The caller may wait for this answer before it sends the next record.
    if (fflush(stdout) != 0 || ferror(stdout)) {
      fprintf(stderr, "%s: record %lu: cannot write the output\n", name, record);
      return 1;
    }
  }
}
