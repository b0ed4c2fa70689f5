// The transpose of a convolution, which is the gradient of its input, as convolutions.
//
// The input positions `phase`, `phase + stride` and so on are all reached by the same taps. So each
// phase is a convolution without a stride, with those taps in reverse.
#pragma once

#include "correlation.h"

INLINE gs_int count_phases(gs_axis forward) { return least(forward.stride, forward.input); }

// How many strides before its own position a phase reads, for one tap.
INLINE gs_int lag_of(gs_axis forward, gs_int tap) {
  return -signed_ceil_div(forward.pad - tap * forward.dilation, forward.stride);
}

// Taps that are more than a stride apart, and not whole strides, have uneven gaps between their
// lags. The window's dilation and padding are then fractions, over this divisor.
INLINE gs_int window_divisor(gs_axis forward) {
  return forward.dilation > forward.stride && forward.dilation % forward.stride != 0
             ? forward.stride
             : 1;
}

// A window that holds the taps of every phase.
static gs_axis phased_window(gs_axis forward) {
  const gs_int last = forward.taps - 1, pad = lag_of(forward, last);
  gs_axis window = {forward.output,
                    ceil_div(forward.input, forward.stride),
                    forward.taps,
                    1,
                    greatest(1, forward.dilation / forward.stride),
                    pad};
  if (forward.dilation < forward.stride) window.taps = pad - lag_of(forward, 0) + 1;
  if (window_divisor(forward) > 1) {
    window.dilation = forward.dilation;
    window.pad = last * forward.dilation - forward.pad;
  }
  return window;
}

// The phase that a tap belongs to, and its place in that window.
typedef struct {
  gs_int phase, tap;
} phased_tap;

static phased_tap phased_tap_of(gs_axis forward, gs_int tap) {
  const gs_int lag = lag_of(forward, tap), last = forward.taps - 1;
  return (phased_tap){tap * forward.dilation - forward.pad - lag * forward.stride,
                      forward.dilation < forward.stride ? lag_of(forward, last) - lag : last - tap};
}

// Writes `count` reals, taking one from each of `phases` rows in turn. Whole vectors of those must
// be readable.
static void interleave(real *to, const real *from, gs_int from_row, gs_int phases, gs_int count) {
  if (phases == 2) {
    for (gs_int i = 0; i < count; i += 2 * LANES) {
      vec pair[] = {v_load(from + i / 2), v_load(from + from_row + i / 2)};
      v_interleave(pair);
      v_store_n(to + i, pair[0], count - i);
      if (count - i > LANES) v_store_n(to + i + LANES, pair[1], count - i - LANES);
    }
  } else if (phases == 1) {
    copy_reals(to, from, 1, count);
  } else {
    const gs_int whole = count / phases;
    transpose_reals(to, phases, from, from_row, phases, whole);
    copy_reals(to + whole * phases, from + whole, from_row, count % phases);
  }
}

// One phase alone, with only its own taps: `first_tap`, and then one every `tap_step`.
typedef struct {
  gs_axis axis;
  gs_int first_tap, tap_step;
} reversed_axis;

static reversed_axis reverse_axis(gs_axis forward, gs_int phase) {
  const gs_int divisor = common_divisor(forward.stride, forward.dilation);
  reversed_axis reversed = {.tap_step = -(forward.stride / divisor)};
  reversed.axis = (gs_axis){.input = forward.output,
                            .output = ceil_div(forward.input - phase, forward.stride),
                            .stride = 1,
                            .dilation = forward.dilation / divisor};
  for (gs_int tap = 0; tap < forward.taps; tap++) {
    const gs_int reach = tap * forward.dilation - forward.pad - phase;
    if (reach % forward.stride != 0) continue;
    reversed.axis.taps++;
    reversed.axis.pad = reach / forward.stride;
    reversed.first_tap = tap;
  }
  return reversed;
}
