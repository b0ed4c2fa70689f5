// Convolutions with too few channels in a group to fill a tile, depthwise ones above all.
//
// The planes of a group are copied once, padded and with their columns sorted by the phase of the
// stride. Each tap then adds to a vector of neighbouring outputs with one load.
#pragma once

#include "correlation.h"

// The vectors of outputs, or for the gradient the taps, that are summed side by side.
#define PIECES_AT_ONCE 8
#define TAPS_AT_ONCE 9
// Pieces that lie above each other, and so can share the loads of their vertical taps.
#define STACK 4

// Up to a vector of one output row: where its first tap reads, where it goes, and its length.
typedef struct {
  gs_int source, target, n;
} piece;

typedef struct {
  gs_conv_shape shape;
  gs_int rows, pitch, size; // Of the padded copy of one phase, and of all the copies.
  gs_int depth, piece_count;
  gs_int stack; // STACK if the pieces come in stacks, and otherwise 1.
  const gs_int *taps,
      *weights; // For each tap of each channel, its offset in the copies and in the weight.
  const piece *pieces;
} padded_planes;

INLINE gs_int reach_of(gs_axis axis) {
  return (axis.output - 1) * axis.stride + (greatest(axis.taps, 1) - 1) * axis.dilation + 1;
}

// Whether the copies are small enough, which they are not if they are mostly padding.
static bool suits_depthwise(const gs_conv_shape *shape) {
  const double copy =
      (double)reach_of(shape->y) * (double)(reach_of(shape->x) + LANES * shape->x.stride);
  const double plane = (double)shape->y.input * (double)(shape->x.input + LANES);
  const bool fits = shape->in_channels == 1 ? copy < 8 * plane + 4096
                                            : copy * (double)shape->in_channels < 128 * 1024;
  return shape->out_channels <= 2 && fits;
}

// Lays out the copies, and reserves them. `c` gives the strides of the weight and of the target.
static bool plan_planes(gs_context *context, padded_planes *p, const correlation *c) {
  const gs_axis y = c->shape.y, x = c->shape.x;
  const gs_int vectors = ceil_div(x.output, LANES);
  *p = (padded_planes){c->shape, reach_of(y),
                       .pitch = round_up(ceil_div(reach_of(x), x.stride), LANES)};
  const gs_int phase = p->rows * p->pitch;
  const bool stacked = y.output >= STACK - 1 && y.stride == 1 && y.dilation == 1 &&
                       (y.taps == 3 || y.taps == 5 || y.taps == 7);
  p->stack = stacked ? STACK : 1;
  p->size = c->shape.in_channels * x.stride * phase + (p->stack - 1) * p->pitch + LANES;
  p->depth = c->shape.in_channels * y.taps * x.taps;
  p->piece_count = round_up(y.output, p->stack) * vectors;
  const gs_int padded_count = round_up(p->piece_count, PIECES_AT_ONCE);
  gs_int *taps = context->reserve(
      context, 2 * p->depth * (gs_int)sizeof(gs_int) + padded_count * (gs_int)sizeof(piece),
      real_bytes(p->size));
  if (!taps) return false;
  gs_int *weights = taps + p->depth;
  piece *pieces = (piece *)(weights + p->depth);
  p->taps = taps;
  p->weights = weights;
  p->pieces = pieces;

  for (gs_int channel = 0; channel < c->shape.in_channels; channel++) {
    for (gs_int i = 0; i < y.taps; i++) {
      for (gs_int j = 0; j < x.taps; j++) {
        const gs_int column = j * x.dilation;
        *taps++ = (channel * x.stride + column % x.stride) * phase + i * y.dilation * p->pitch +
                  column / x.stride;
        *weights++ = channel * c->weight_in + i * c->weight_y + j * c->weight_x;
      }
    }
  }
  for (gs_int top = 0; top < y.output; top += p->stack) {
    for (gs_int column = 0; column < x.output; column += LANES) {
      for (gs_int row = top; row < top + p->stack; row++) {
        *pieces++ =
            (piece){row * y.stride * p->pitch + column, row * c->target_y + column * c->target_x,
                    row < y.output ? least(LANES, x.output - column) : 0};
      }
    }
  }
  for (gs_int i = p->piece_count; i < padded_count; i++) *pieces++ = (piece){0, 0, 0};
  return true;
}

// Copies the planes of one group of one image. The padding around them is already zero.
static void pad_planes(const padded_planes *p, const real *planes, real *copies) {
  const gs_axis y = p->shape.y, x = p->shape.x;
  const gs_int first_row = clamp(y.pad, 0, p->rows);
  const gs_int rows = clamp(y.pad + y.input, 0, p->rows) - first_row;
  for (gs_int phase = 0; phase < x.stride && rows > 0; phase++) {
    const gs_int first = least(first_reaching(0, phase - x.pad, x.stride), p->pitch);
    const gs_int count = least(first_reaching(x.input, phase - x.pad, x.stride), p->pitch) - first;
    for (gs_int channel = 0; channel < p->shape.in_channels && count > 0; channel++) {
      copy_rows(copies + ((channel * x.stride + phase) * p->rows + first_row) * p->pitch + first,
                p->pitch,
                planes + (channel * y.input + first_row - y.pad) * x.input + first * x.stride +
                    phase - x.pad,
                x.input, rows, count, x.stride);
    }
  }
}

typedef struct {
  const correlation *c;
  padded_planes planes;
} depthwise_job;

INLINE void add_taps(vec *sums, const padded_planes *p, const piece *pieces, const real *copies,
                     const real *weight) {
  const real *sources[PIECES_AT_ONCE];
  UNROLL for (int i = 0; i < PIECES_AT_ONCE; i++) sources[i] = copies + pieces[i].source;
  for (gs_int k = 0; k < p->depth; k++) {
    const vec factor = v_set(weight[p->weights[k]]);
    const gs_int tap = p->taps[k];
    UNROLL for (int i = 0; i < PIECES_AT_ONCE; i++) {
      sums[i] = v_fma(factor, v_load(sources[i] + tap), sums[i]);
    }
  }
}

// The same for stacks, with a column of `height` taps at a time.
INLINE void add_stacked_taps(vec *sums, const padded_planes *p, const piece *pieces,
                             const real *copies, const real *weight, const int height) {
  const gs_int width = p->shape.x.taps, pitch = p->pitch;
  for (gs_int first = 0; first < p->depth; first += height * width) {
    for (gs_int k = first; k < first + width; k++) {
      vec factors[7];
      UNROLL for (int t = 0; t < height; t++) factors[t] = v_set(weight[p->weights[k + t * width]]);
      UNROLL for (int top = 0; top < PIECES_AT_ONCE; top += STACK) {
        const real *source = copies + pieces[top].source + p->taps[k];
        UNROLL for (int row = 0; row < STACK + height - 1; row++) {
          const vec x = v_load_once(source + row * pitch);
          UNROLL for (int i = 0; i < STACK; i++) {
            if (row >= i && row - i < height)
              sums[top + i] = v_fma(factors[row - i], x, sums[top + i]);
          }
        }
      }
    }
  }
}

// `next` is the input of the next plane, which is fetched while this one is multiplied.
INLINE void correlate_pieces(const padded_planes *planes, const real *copies, const real *weight,
                             real bias, real *target, gs_int target_x, const real *next,
                             const int height) {
  const padded_planes p = *planes;
  const gs_int ahead = p.shape.y.stride * p.shape.x.stride * PIECES_AT_ONCE * LANES;
  for (gs_int first = 0; first < p.piece_count; first += PIECES_AT_ONCE) {
    const piece *pieces = p.pieces + first;
    prefetch_reals(next, first / PIECES_AT_ONCE * ahead, least(ahead, 32 * LANES));
    prefetch_reals(target, (p.piece_count + first) * LANES, PIECES_AT_ONCE * LANES);
    vec sums[PIECES_AT_ONCE];
    UNROLL for (int i = 0; i < PIECES_AT_ONCE; i++) sums[i] = v_set(bias);
    height > 0 ? add_stacked_taps(sums, &p, pieces, copies, weight, height)
               : add_taps(sums, &p, pieces, copies, weight);
    UNROLL for (int i = 0; i < PIECES_AT_ONCE; i++) {
      if (pieces[i].n > 0)
        v_store_strided(target + pieces[i].target, target_x, sums[i], pieces[i].n);
    }
  }
}

static void correlate_plane(const padded_planes *p, const real *copies, const real *weight,
                            real bias, real *target, gs_int target_x, const real *next) {
  // clang-format off
  switch (p->stack == STACK ? p->shape.y.taps : 0) {
  case 3: correlate_pieces(p, copies, weight, bias, target, target_x, next, 3); break;
  case 5: correlate_pieces(p, copies, weight, bias, target, target_x, next, 5); break;
  case 7: correlate_pieces(p, copies, weight, bias, target, target_x, next, 7); break;
  default: correlate_pieces(p, copies, weight, bias, target, target_x, next, 0);
  }
  // clang-format on
}

static void depthwise_images(const void *data, gs_int begin, gs_int end, void *scratch) {
  const depthwise_job *job = data;
  const correlation *c = job->c;
  const gs_conv_shape *shape = &c->shape;
  const gs_int inputs = shape->in_channels * shape->y.input * shape->x.input;
  fill_reals(scratch, 0, job->planes.size);
  for (gs_int image = begin, group = begin % shape->groups; image < end; image++) {
    const real *source = c->source + image * inputs;
    pad_planes(&job->planes, source, scratch);
    for (gs_int out = 0; out < shape->out_channels; out++) {
      const gs_int plane = (image * shape->out_channels + out) * c->target_channel;
      correlate_plane(&job->planes, scratch,
                      c->weight + group * c->weight_group + out * c->weight_out,
                      c->epilogue.bias ? c->epilogue.bias[group * shape->out_channels + out] : 0,
                      c->target + plane, c->target_x, source + inputs);
      finish_run(&c->epilogue, c->target, plane, c->target_channel);
    }
    if (++group == shape->groups) group = 0;
  }
}

INLINE double plane_cycles(const padded_planes *p) {
  return 100 + (double)p->piece_count * (double)(p->depth + 6) * (double)p->shape.out_channels;
}

static gs_status correlate_depthwise(gs_context *context, const correlation *c) {
  depthwise_job job = {.c = c};
  if (!plan_planes(context, &job.planes, c)) return GS_NO_MEMORY;
  for_range(context, depthwise_images, &job, c->shape.batch * c->shape.groups,
            plane_cycles(&job.planes));
  return GS_OK;
}

// Adds the products of `dy` with the copies to `count` taps of the gradient, from `first` on.
static void add_to_taps(real *dweight, const padded_planes *p, gs_int first, gs_int count,
                        const real *copies, const real *dy, const real *next) {
  // Long planes are summed in stretches, which keeps rounding errors small.
  const gs_int stretch = 256;
  const real *sources[TAPS_AT_ONCE];
  UNROLL for (int t = 0; t < TAPS_AT_ONCE; t++) {
    sources[t] = copies + p->taps[first + least(t, count - 1)];
  }
  for (gs_int start = 0; start < p->piece_count; start += stretch) {
    vec sums[TAPS_AT_ONCE];
    UNROLL for (int t = 0; t < TAPS_AT_ONCE; t++) sums[t] = v_zero();
    for (gs_int i = start; i < least(start + stretch, p->piece_count); i++) {
      const piece at = p->pieces[i];
      if (at.n == 0) continue;
      const vec factor = v_load_n(dy + at.target, at.n);
      prefetch_reals(next, i * LANES, 1);
      UNROLL for (int t = 0; t < TAPS_AT_ONCE; t++) {
        sums[t] = v_fma(factor, v_keep_n(v_load(sources[t] + at.source), at.n, 0), sums[t]);
      }
    }
    UNROLL for (int t = 0; t < TAPS_AT_ONCE; t++) {
      if (t < count) dweight[first + t] += v_sum_lanes(sums[t]);
    }
  }
}

typedef struct {
  const gs_conv_grad_weight *grad;
  padded_planes planes;
} depthwise_weight_job;

static void depthwise_weight_groups(const void *data, gs_int begin, gs_int end, void *scratch) {
  const depthwise_weight_job *job = data;
  const gs_conv_grad_weight *grad = job->grad;
  const gs_conv_shape *shape = &grad->shape;
  const gs_int inputs = shape->in_channels * shape->y.input * shape->x.input;
  const gs_int area = shape->y.output * shape->x.output, depth = job->planes.depth;
  const gs_int outs = shape->out_channels;
  fill_reals(scratch, 0, job->planes.size);
  fill_reals(grad->dweight + begin * outs * depth, 0, (end - begin) * outs * depth);
  for (gs_int sample = 0; sample < shape->batch; sample++) {
    for (gs_int group = begin; group < end; group++) {
      const gs_int image = sample * shape->groups + group;
      pad_planes(&job->planes, grad->x + image * inputs, scratch);
      for (gs_int out = 0; out < outs; out++) {
        for (gs_int first = 0; first < depth; first += TAPS_AT_ONCE) {
          add_to_taps(grad->dweight + (group * outs + out) * depth, &job->planes, first,
                      least(TAPS_AT_ONCE, depth - first), scratch,
                      grad->dy + (image * outs + out) * area, grad->x + (image + 1) * inputs);
        }
      }
    }
  }
}

static gs_status weight_gradient_depthwise(gs_context *context, const gs_conv_grad_weight *grad) {
  depthwise_weight_job job = {.grad = grad};
  const correlation strides = {grad->shape, .target_y = grad->shape.x.output, .target_x = 1};
  if (!plan_planes(context, &job.planes, &strides)) return GS_NO_MEMORY;
  for_range(context, depthwise_weight_groups, &job, grad->shape.groups,
            (double)grad->shape.batch * plane_cycles(&job.planes));
  return GS_OK;
}
