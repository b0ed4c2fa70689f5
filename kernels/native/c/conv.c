// Convolution, and its gradient with respect to the input, which is a convolution too.
#pragma once

#include "depthwise.c"
#include "direct/conv.c"
#include "small_conv.c"
#include "winograd/conv.c"

typedef struct {
  gs_conv_shape shape;
  const real *x, *weight;
  real *y;
  gs_epilogue epilogue; // The bias has an element for each output channel.
} gs_conv;

typedef struct {
  gs_conv_shape shape;
  const real *dy, *weight;
  real *dx;
} gs_conv_grad_input;

// Returns whether a method for special shapes did the work. The plain sum takes over from one that
// fails, as it does if it finds too little scratch.
static bool correlate_specially(gs_context *context, const correlation *c) {
  const gs_conv_shape *shape = &c->shape;
  if (PARTS & DEPTHWISE && shape->batch * shape->groups >= context->threads &&
      suits_depthwise(shape))
    return correlate_depthwise(context, c) == GS_OK;
#ifndef WITHOUT_WINOGRAD
  if (correlation_suits_winograd(context, c)) return correlate_by_winograd(context, c) == GS_OK;
#endif
  return false;
}

static gs_status gs_run_conv(gs_context *context, const gs_conv *conv) {
  const gs_conv_shape shape = simplify_shape(conv->shape);
  if (shape.batch * shape.out_channels == 0) return GS_OK;
  if (PARTS & STEPPED_TILES && is_small_pointwise(&shape)) {
    convolve_small(&shape, conv->x, conv->weight, conv->y, &conv->epilogue);
    return GS_OK;
  }
  const gs_int taps = shape.y.taps * shape.x.taps;
  const correlation forward = {
      .shape = shape,
      .source = conv->x,
      .weight = conv->weight,
      .weight_group = shape.out_channels * shape.in_channels * taps,
      .weight_out = shape.in_channels * taps,
      .weight_in = taps,
      .weight_y = shape.x.taps,
      .weight_x = 1,
      .target = conv->y,
      .target_channel = shape.y.output * shape.x.output,
      .target_y = shape.x.output,
      .target_x = 1,
      .epilogue = conv->epilogue,
  };
  if (correlate_specially(context, &forward)) return GS_OK;
  return convolve_directly(
      context, &(direct_conv){shape, conv->x, conv->weight, conv->y, conv->epilogue, NULL});
}

static bool transpose_specially(gs_context *context, const gs_conv_grad_input *grad) {
  const gs_conv_shape shape = grad->shape;
  const gs_int taps = shape.y.taps * shape.x.taps;
  for (gs_int row = 0; row < count_phases(shape.y); row++) {
    for (gs_int column = 0; column < count_phases(shape.x); column++) {
      const reversed_axis y = reverse_axis(shape.y, row), x = reverse_axis(shape.x, column);
      const correlation backward = {
          .shape = {shape.batch, shape.groups, shape.out_channels, shape.in_channels, y.axis,
                    x.axis},
          .source = grad->dy,
          .weight = grad->weight + y.first_tap * shape.x.taps + x.first_tap,
          .weight_group = shape.out_channels * shape.in_channels * taps,
          .weight_out = taps,
          .weight_in = shape.in_channels * taps,
          .weight_y = y.tap_step * shape.x.taps,
          .weight_x = x.tap_step,
          .target = grad->dx + row * shape.x.input + column,
          .target_channel = shape.y.input * shape.x.input,
          .target_y = shape.y.stride * shape.x.input,
          .target_x = shape.x.stride,
      };
      if (!correlate_specially(context, &backward)) return false;
    }
  }
  return true;
}

static gs_status gs_run_conv_grad_input(gs_context *context, const gs_conv_grad_input *given) {
  const gs_conv_grad_input grad = {simplify_shape(given->shape), given->dy, given->weight,
                                   given->dx};
  const gs_conv_shape *shape = &grad.shape;
  if (shape->batch * shape->in_channels == 0 || transpose_specially(context, &grad)) return GS_OK;
  const gs_conv_shape phases = {
      shape->batch,       shape->groups,           shape->out_channels,
      shape->in_channels, phased_window(shape->y), phased_window(shape->x)};
  return convolve_directly(
      context, &(direct_conv){phases, grad.dy, grad.weight, grad.dx, .transposed = shape});
}
