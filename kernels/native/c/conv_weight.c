// The gradient of a convolution with respect to its weight: the choice of a method.
#pragma once

#include "depthwise.c"
#include "direct/weight.c"
#include "winograd/weight.c"

static gs_status gs_run_conv_grad_weight(gs_context *context, const gs_conv_grad_weight *given) {
  const gs_conv_grad_weight grad = {simplify_shape(given->shape), given->dy, given->x,
                                    given->dweight};
  const gs_conv_shape *shape = &grad.shape;
  if (shape->in_channels * shape->out_channels == 0) return GS_OK;
  if (shape->batch == 0) {
    fill_reals(grad.dweight, 0, shape->groups * shape->out_channels * filter_size(shape));
    return GS_OK;
  }
  if (shape->groups >= context->threads && suits_depthwise(shape))
    return weight_gradient_depthwise(context, &grad);
  // Over few tiles the plain sums are short, and so more accurate.
  const bool by_winograd = count_tiles(shape) >= 16 && suits_winograd(context, shape);
  const gs_status status = by_winograd ? weight_gradient_by_winograd(context, &grad) : GS_BAD_VALUE;
  return status == GS_BAD_VALUE ? weight_gradient_directly(context, &grad) : status;
}
