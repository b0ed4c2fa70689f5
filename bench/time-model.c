// Times a compiled model called `net`, from gradsmith or nnc. It reads an input from stdin, runs
// for argv[1] seconds, and writes as floats the mean seconds of a run and then the output.

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "net.h"

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + (double)time.tv_nsec * 1e-9;
}

int main(int argc, char **argv) {
  const size_t inputs = (size_t)net_input_size(), outputs = (size_t)net_output_size();
  float *input = malloc(inputs * sizeof(float)), *output = malloc(outputs * sizeof(float));
  if (argc != 2 || fread(input, sizeof(float), inputs, stdin) != inputs) return 1;
  if (net_infer(input, output) != 0) return 1;
  const double start = now(), seconds = atof(argv[1]);
  double runs = 0;
  for (; now() - start < seconds || runs == 0; runs++) net_infer(input, output);
  const float mean = (float)((now() - start) / runs);
  fwrite(&mean, sizeof mean, 1, stdout);
  fwrite(output, sizeof(float), outputs, stdout);
  return 0;
}
