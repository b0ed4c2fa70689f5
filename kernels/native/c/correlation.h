// What the methods of convolution share: the shapes, and the two sums that they compute.
#pragma once

#include "functions.h"

// Tap t of output position o reads input position o * stride + t * dilation - pad.
typedef struct {
  gs_int input, output, taps, stride, dilation, pad;
} gs_axis;

// Channels are counted within one group.
typedef struct {
  gs_int batch, groups, in_channels, out_channels;
  gs_axis y, x;
} gs_conv_shape;

// A convolution that may read its weights in any order, and write to a subgrid of its target.
typedef struct {
  gs_conv_shape shape;
  const real *source, *weight;
  gs_int weight_group, weight_out, weight_in, weight_y, weight_x; // The strides of each index.
  real *target;
  gs_int target_channel, target_y, target_x;
  gs_epilogue epilogue;
} correlation;

typedef struct {
  gs_conv_shape shape;
  const real *dy, *x;
  real *dweight;
} gs_conv_grad_weight;

INLINE bool is_dense(const correlation *c) {
  return c->target_x == 1 && c->target_y == c->shape.x.output;
}

INLINE gs_int signed_ceil_div(gs_int a, gs_int b) { return a >= 0 ? ceil_div(a, b) : a / b; }

// The first output position whose input position, `offset` for position 0, is at least `bound`.
INLINE gs_int first_reaching(gs_int bound, gs_int offset, gs_int stride) {
  return bound <= offset ? 0 : ceil_div(bound - offset, stride);
}

// A 1x1 convolution without stride or padding may see an image as one long row. An empty weight may
// claim any number of taps, and is given one.
static inline gs_conv_shape simplify_shape(gs_conv_shape shape) {
  if (shape.in_channels == 0 || shape.out_channels == 0) shape.y.taps = shape.x.taps = 1;
  const gs_axis *axes[] = {&shape.y, &shape.x};
  for (int i = 0; i < 2; i++) {
    const gs_axis *axis = axes[i];
    if (axis->taps != 1 || axis->stride != 1 || axis->pad != 0 || axis->input != axis->output) {
      return shape;
    }
  }
  shape.x.input = shape.x.output = shape.x.input * shape.y.input;
  shape.y.input = shape.y.output = 1;
  return shape;
}
