// The ways of adding a layer's products to its sums, and the polynomials of functions. `sums` is
// wide enough to be exact, so all ways give the same bits. Each multiplier does REUSE products in
// turn.
#pragma once

#include <ap_fixed.h>
#include <ap_int.h>

// All products are laid out in logic, where synthesis simplifies those by 0 and by powers of two.
template <int IN, int OUT, int REUSE, class X, class W, class S>
void add_products_for_latency(const X x[IN], const W weights[OUT * IN], S sums[OUT]) {
  const int multipliers = (IN * OUT + REUSE - 1) / REUSE;
  (void)multipliers;
#pragma HLS FUNCTION_INSTANTIATE variable = weights
#pragma HLS PIPELINE II = REUSE
#pragma HLS ALLOCATION operation instances = mul limit = multipliers
  for (int o = 0; o < OUT; o++) {
    for (int i = 0; i < IN; i++) sums[o] += x[i] * weights[o * IN + i];
  }
}

// Each cycle reads one wide word of weights from memory.
template <int IN, int OUT, int REUSE, class X, class W, class S>
void add_products_for_resource(const X x[IN], const W weights[OUT * IN], S sums[OUT]) {
  const int multipliers = (IN * OUT + REUSE - 1) / REUSE;
#pragma HLS ARRAY_RESHAPE variable = weights type = block factor = multipliers
#pragma HLS BIND_STORAGE variable = weights type = rom_np impl = bram
  for (int turn = 0; turn < REUSE; turn++) {
#pragma HLS PIPELINE II = 1
    for (int m = 0; m < multipliers; m++) {
#pragma HLS UNROLL
      const int k = m * REUSE + turn;
      if (k < IN * OUT) sums[k / IN] += x[k % IN] * weights[k];
    }
  }
}

// Only the weights that are not 0, each with its output and its input.
template <int COUNT, int REUSE, class X, class W, class R, class C, class S>
void add_sparse_products(const X x[], const W weights[COUNT], const R rows[COUNT],
                         const C columns[COUNT], S sums[]) {
  const int multipliers = (COUNT + REUSE - 1) / REUSE;
#pragma HLS ARRAY_RESHAPE variable = weights type = block factor = multipliers
#pragma HLS ARRAY_RESHAPE variable = rows type = block factor = multipliers
#pragma HLS ARRAY_RESHAPE variable = columns type = block factor = multipliers
  for (int turn = 0; turn < REUSE; turn++) {
#pragma HLS PIPELINE II = 1
    for (int m = 0; m < multipliers; m++) {
#pragma HLS UNROLL
      const int k = m * REUSE + turn;
      if (k < COUNT) sums[rows[k].to_int()] += x[columns[k].to_int()] * weights[k];
    }
  }
}

// Inputs and weights that are all -1 or 1: the sum follows from how many signs agree.
template <int IN, int OUT, int REUSE, class X, class W, class S>
void add_xnor_products(const X x[IN], const W signs[OUT * IN], S sums[OUT]) {
#pragma HLS FUNCTION_INSTANTIATE variable = signs
#pragma HLS PIPELINE II = REUSE
  for (int o = 0; o < OUT; o++) {
    int agreeing = 0;
    for (int i = 0; i < IN; i++) agreeing += (x[i] > 0) == (signs[o * IN + i] != 0);
    sums[o] += 2 * agreeing - IN;
  }
}

// A function of the whole number x. The piece that starts last at or before x is a polynomial in
// (x - start) / 2^shift, whose coefficients go from the constant term up.
template <int PIECES, int DEGREE, class Sum, class Offset, class X, class S, class H, class C>
Sum piecewise(X x, const S starts[PIECES], const H shifts[PIECES],
              const C coefficients[PIECES * (DEGREE + 1)]) {
#pragma HLS INLINE
  int piece = 0;
  for (int count = PIECES; count > 1; count -= count / 2) {
#pragma HLS UNROLL
    if (starts[piece + count / 2] <= x) piece += count / 2;
  }
  const Offset offset = x - starts[piece];
  Sum sum = coefficients[piece * (DEGREE + 1) + DEGREE];
  for (int power = DEGREE - 1; power >= 0; power--) {
#pragma HLS UNROLL
    sum = ((sum * offset) >> shifts[piece].to_int()) + coefficients[piece * (DEGREE + 1) + power];
  }
  return sum;
}
