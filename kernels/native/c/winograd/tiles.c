// Cutting images into blocks of tiles, and moving those between planes and Winograd's points.
#pragma once

#include "../correlation.h"
#include "transforms.h"

// The channels whose points a thread multiplies at once.
#define SLICE 64

// A block is some whole images, or some rows of the tiles of one, or a part of one such row.
typedef struct {
  gs_int images, rows, columns; // All that there are.
  gs_int image_blocks, row_blocks, column_blocks;
  gs_int max_tiles, max_pixels; // The pixels are those under one image's part of a block.
} tiling;

typedef struct {
  gs_int image, images, row, rows, column, columns;
} tile_block;

INLINE gs_int count_tiles(const gs_conv_shape *shape) {
  return shape->batch * ceil_div(shape->y.output, TILE_SIDE) * ceil_div(shape->x.output, TILE_SIDE);
}

// Plans blocks of at most `tiles` tiles. If it can, their number is a multiple of `parts`.
static tiling plan_tiling(const gs_conv_shape *shape, gs_int tiles, gs_int parts) {
  tiling t = {shape->batch, ceil_div(shape->y.output, TILE_SIDE),
              ceil_div(shape->x.output, TILE_SIDE), .row_blocks = 1, .column_blocks = 1};
  t.image_blocks = t.images;
  if (t.rows * t.columns <= tiles && t.images >= parts) {
    const gs_int each = tiles / (t.rows * t.columns);
    t.image_blocks = least(round_up(ceil_div(t.images, each), parts), t.images);
  } else {
    // Squarish blocks read fewer pixels twice.
    t.column_blocks = ceil_div(t.columns, t.rows > 1 ? greatest(tiles / 2, 1) : tiles);
    const gs_int each = tiles / ceil_div(t.columns, t.column_blocks);
    const gs_int unit = parts / common_divisor(parts, t.images * t.column_blocks);
    t.row_blocks = least(round_up(ceil_div(t.rows, each), unit), t.rows);
  }
  const gs_int rows = ceil_div(t.rows, t.row_blocks),
               columns = ceil_div(t.columns, t.column_blocks);
  t.max_tiles = ceil_div(t.images, t.image_blocks) * rows * columns;
  t.max_pixels = (TILE_SIDE * rows + 2) * (TILE_SIDE * columns + 2);
  return t;
}

INLINE gs_int count_blocks(const tiling *t) {
  return t->image_blocks * t->row_blocks * t->column_blocks;
}

static tile_block tile_block_at(const tiling *t, gs_int index) {
  const gs_int across = index % t->column_blocks, down = index / t->column_blocks % t->row_blocks;
  const gs_int stack = index / t->column_blocks / t->row_blocks;
  tile_block b = {.image = part_start(t->images, t->image_blocks, stack),
                  .row = part_start(t->rows, t->row_blocks, down),
                  .column = part_start(t->columns, t->column_blocks, across)};
  b.images = part_start(t->images, t->image_blocks, stack + 1) - b.image;
  b.rows = part_start(t->rows, t->row_blocks, down + 1) - b.row;
  b.columns = part_start(t->columns, t->column_blocks, across + 1) - b.column;
  return b;
}

// The points of a block: a matrix for each position, with a row of channels for each tile.
// Channels beyond one row go on in further sets of matrices, so that a product reads them in order.
typedef struct {
  real *values;
  gs_int row, position;
} point_matrices;

// An odd number of cache lines keeps the positions from competing for the same cache sets.
INLINE point_matrices matrices_of(gs_int rows, gs_int channels) {
  const gs_int row = round_up(channels, LANES);
  return (point_matrices){NULL, row, (ceil_div(rows * row, 16) | 1) * 16};
}

INLINE point_matrices from_channel(point_matrices m, gs_int channel) {
  m.values += channel / m.row * POSITIONS * m.position + channel % m.row;
  return m;
}

INLINE point_matrices matrices_at(point_matrices layout, real **free) {
  layout.values = *free;
  *free += POSITIONS * layout.position;
  return layout;
}

// The pixels under a block in one image, with a vector of channels for each. Those that the planes
// hold are `runs` of `length` there, and `places` has the offset of each in `pixels`.
typedef struct {
  real *pixels;
  int32_t *places;
  gs_int pitch, size, area;
  gs_int start, runs, length, run_step;
} frame;

INLINE gs_int frame_reals(const tiling *t) { return round_up(t->max_pixels * (LANES + 1), 16); }

// `halo` is how far the tiles overlap. The planes start at (pad_y, pad_x) of the first tile.
static frame frame_of(tile_block b, gs_int halo, gs_int height, gs_int width, gs_int pad_y,
                      gs_int pad_x, real *scratch) {
  const gs_int rows = TILE_SIDE * b.rows + halo, columns = TILE_SIDE * b.columns + halo;
  const gs_int top = TILE_SIDE * b.row - pad_y, left = TILE_SIDE * b.column - pad_x;
  const gs_int first_row = clamp(top, 0, height), first_column = clamp(left, 0, width);
  frame f = {scratch, .pitch = columns * LANES, .area = height * width, .run_step = width};
  f.size = rows * f.pitch;
  f.places = (int32_t *)(scratch + f.size);
  f.start = first_row * width + first_column;
  f.runs = clamp(top + rows, 0, height) - first_row;
  f.length = clamp(left + columns, 0, width) - first_column;
  for (gs_int i = 0; i < f.runs; i++) {
    const gs_int place = (first_row + i - top) * f.pitch + (first_column - left) * LANES;
    for (gs_int j = 0; j < f.length; j++) f.places[i * f.length + j] = (int32_t)(place + j * LANES);
  }
  if (f.length == width) {
    f.length *= f.runs;
    f.runs = 1;
  }
  return f;
}

// Moves `n` pixels of `channels` planes into a frame. Returns the largest magnitude of each.
INLINE vec load_pixels(real *pixels, const int32_t *places, const real *planes, gs_int area,
                       const gs_int channels, const gs_int n) {
  vec block[LANES], largest = v_zero();
  UNROLL for (int c = 0; c < LANES; c++) {
    block[c] = c < channels ? v_load_n(planes + c * area, n) : v_zero();
    largest = v_max(largest, v_abs(block[c]));
  }
  v_transpose(block);
  UNROLL for (int i = 0; i < LANES; i++) {
    if (i < n) v_store(pixels + places[i], block[i]);
  }
  return largest;
}

// Moves them back, and adds `bias` to each pixel.
INLINE void store_pixels(real *planes, gs_int area, const real *pixels, const int32_t *places,
                         vec bias, const gs_int channels, const gs_int n) {
  vec block[LANES];
  UNROLL for (int i = 0; i < LANES; i++) {
    block[i] = i < n ? v_add(v_load(pixels + places[i]), bias) : v_zero();
  }
  v_transpose(block);
  UNROLL for (int c = 0; c < LANES; c++) {
    if (c < channels) v_store_n(planes + c * area, block[c], n);
  }
}

// Visits a frame's pixels a vector at a time: `at` in a plane, `place` in `places`, and `n` left.
#define FOR_PIXELS(f, at, place, n)                                                                \
  for (gs_int run_ = 0; run_ < (f)->runs; run_++)                                                  \
    for (gs_int at = (f)->start + run_ * (f)->run_step, place = run_ * (f)->length,                \
                n = (f)->length;                                                                   \
         n > 0; at += LANES, place += LANES, n -= LANES)

// Returns the largest magnitude that it met.
static real load_frame(const frame *f, const real *planes, gs_int channels) {
  vec largest = v_zero();
  FOR_PIXELS(f, at, place, n) {
    const int32_t *places = f->places + place;
    largest =
        v_max(largest, channels >= LANES && n >= LANES
                           ? load_pixels(f->pixels, places, planes + at, f->area, LANES, LANES)
                           : load_pixels(f->pixels, places, planes + at, f->area, channels, n));
  }
  return v_max_lanes(largest);
}

// Every output of a tile gets the rounding error of the tile's largest input, also where that input
// is outside its window. An outlier exceeds both 1 and all of some other pixel by this factor.
#define OUTLIER_RATIO 1024

static bool has_outlier(const frame *f, const real *planes, gs_int channels, real largest) {
  if (largest <= OUTLIER_RATIO) return false;
  vec smallest = v_set(INFINITY);
  FOR_PIXELS(f, at, place, n) {
    vec pixels = v_zero();
    for (gs_int c = 0; c < channels; c++) {
      pixels = v_max(pixels, v_abs(v_load_n(planes + c * f->area + at, n)));
    }
    smallest = v_min(smallest, v_keep_n(pixels, n, INFINITY));
  }
  return largest > OUTLIER_RATIO * -v_max_lanes(v_neg(smallest));
}

static void store_frame(const frame *f, real *planes, gs_int channels, vec bias) {
  FOR_PIXELS(f, at, place, n) {
    if (channels >= LANES && n >= LANES) {
      store_pixels(planes + at, f->area, f->pixels, f->places + place, bias, LANES, LANES);
    } else {
      store_pixels(planes + at, f->area, f->pixels, f->places + place, bias, channels, n);
    }
  }
}

INLINE square tile_in(const frame *f, gs_int row, gs_int column) {
  return (square){f->pixels + TILE_SIDE * (row * f->pitch + column * LANES), f->pitch, LANES};
}

// Takes `channels` of each image of a block to points. The images are `image_step` apart.
// Returns false, and stops, if an image has an outlier.
INLINE bool planes_to_points(point_matrices to, tile_block b, const frame *f, const real *planes,
                             gs_int image_step, gs_int channels, void transform(vec *, const vec *),
                             const int side) {
  fill_reals(f->pixels, 0, f->size);
  for (gs_int image = 0; image < b.images; image++) {
    const real *own = planes + (b.image + image) * image_step;
    real largest = 0;
    for (gs_int channel = 0; channel < channels; channel += LANES) {
      const real found = load_frame(f, own + channel * f->area, channels - channel);
      if (found > largest) largest = found;
      real *tile = from_channel(to, channel).values + image * b.rows * b.columns * to.row;
      for (gs_int i = 0; i < b.rows; i++) {
        for (gs_int j = 0; j < b.columns; j++, tile += to.row) {
          transform_square(square_of_points(tile, to.position), tile_in(f, i, j), transform, side,
                           POINTS);
        }
      }
    }
    if (has_outlier(f, own, channels, largest)) return false;
  }
  return true;
}

static bool transform_inputs(point_matrices to, tile_block b, const gs_conv_shape *shape,
                             const real *x, gs_int channels, real *scratch) {
  const gs_axis y = shape->y, across = shape->x;
  const frame f = frame_of(b, 2, y.input, across.input, y.pad, across.pad, scratch);
  return planes_to_points(to, b, &f, x, shape->in_channels * f.area, channels, inputs_to_points,
                          POINTS);
}

INLINE frame output_frame(tile_block b, const gs_conv_shape *shape, real *scratch) {
  return frame_of(b, 0, shape->y.output, shape->x.output, 0, 0, scratch);
}

// Whether the method applies, and its transforms cost less than the products that they save.
static bool suits_winograd(const gs_context *context, const gs_conv_shape *shape) {
  if (context->without_winograd) return false;
  const gs_axis axes[] = {shape->y, shape->x};
  for (int i = 0; i < 2; i++) {
    if (axes[i].taps != 3 || axes[i].stride != 1 || axes[i].dilation != 1) return false;
    // Every output of a tile gets the same rounding error, which would be too much for one that is
    // a short sum because its window is mostly padding.
    const gs_int padding = greatest(axes[i].pad, axes[i].output + 2 - axes[i].input - axes[i].pad);
    if (padding > (shape->in_channels >= 64 ? 2 : 1)) return false;
  }
  // In float64, accuracy is the point.
  if (sizeof(real) > sizeof(float) || shape->groups > 1) return false;
  if (shape->in_channels < 24 || shape->out_channels < 16) return false;
  const double ins = (double)ceil_div(shape->in_channels, LANES);
  const double outs = (double)ceil_div(shape->out_channels, LANES);
  const double filters = (double)shape->in_channels * outs;
  const double plain = 9 * (double)(shape->batch * shape->in_channels * shape->out_channels) *
                       (double)(shape->y.output * shape->x.output) / LANES;
  // Transforming the weights costs about this for a vector of them, mostly in transposing it.
  const double weights = LANES > 8 ? 330 : 200;
  return (double)count_tiles(shape) * (42 * filters + 300 * (ins + outs)) + weights * filters <
         plain;
}

INLINE double winograd_cycles(const gs_conv_shape *shape) {
  return (double)(count_tiles(shape) + 4) * (double)shape->in_channels *
         (double)shape->out_channels * POSITIONS / LANES;
}
