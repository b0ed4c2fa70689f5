// Batched matrix products, shared among threads.
#pragma once

#include "partials.c"
#include "product.c"

// C = A B for each position of `batch`, where A is m by k and B is k by n. C is contiguous.
typedef struct {
  gs_int m, n, k;
  gs_loops batch;
  const gs_int *a_strides, *b_strides;
  matrix a, b;
  real *c;
  gs_epilogue epilogue; // The bias has an element for each column.
} gs_matmul;

typedef struct {
  const gs_matmul *matmul;
  gs_int row_parts, column_parts;
  bool packs; // Chosen for the whole product, so that its sums have the order of packed.c's.
} matmul_job;

static void matmul_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const matmul_job *job = data;
  const gs_matmul *mm = job->matmul;
  const gs_int parts = job->row_parts * job->column_parts;
  for (gs_int part = begin; part < end; part++) {
    const gs_int sample = part / parts;
    const interval rows = even_part(mm->m, 1, job->row_parts, part % job->row_parts);
    const interval columns =
        even_part(mm->n, LANES, job->column_parts, part % parts / job->row_parts);
    const gs_int offset = (sample * mm->m + rows.begin) * mm->n + columns.begin;
    product p = {
        .rows = rows.end - rows.begin,
        .columns = columns.end - columns.begin,
        .depth = mm->k,
        .a = submatrix(mm->a, rows.begin, 0),
        .b = submatrix(mm->b, 0, columns.begin),
        .c = mm->c + offset,
        .c_row = mm->n,
        .epilogue = mm->epilogue,
    };
    p.a.values += offset_at(mm->batch, mm->a_strides, sample);
    p.b.values += offset_at(mm->batch, mm->b_strides, sample);
    if (p.epilogue.bias) p.epilogue.bias += columns.begin;
    if (p.epilogue.residual) p.epilogue.residual += offset;
    (PARTS & STEPPED_TILES) && job->packs ? multiply_tiled(&p, scratch) : multiply_by_dots(&p);
  }
}

// Cycles for `count` multiply-adds, on two FMA units.
INLINE double product_cycles(double count) { return count / (2 * LANES); }

typedef struct {
  const gs_matmul *matmul;
  gs_int parts;
  real *partials;
} depth_job;

static void depth_parts(const void *data, gs_int begin, gs_int end, void *scratch) {
  const depth_job *job = data;
  const gs_matmul *mm = job->matmul;
  for (gs_int part = begin; part < end; part++) {
    const gs_int k = part_start(mm->k, job->parts, part);
    real *c = part == 0 ? mm->c : job->partials + (part - 1) * mm->m * mm->n;
    multiply(&(product){mm->m, mm->n, part_start(mm->k, job->parts, part + 1) - k,
                        submatrix(mm->a, 0, k), submatrix(mm->b, k, 0), c, mm->n, false,
                        mm->epilogue},
             scratch);
  }
}

// A sum of many outer products, as the gradient of a weight is over a batch, is split by its terms.
// No thread then packs what another packs too, and each reads the samples that it has just written.
static bool splits_by_depth(const gs_matmul *mm, gs_int parts) {
  const gs_epilogue *e = &mm->epilogue;
  return parts > 1 && mm->a.column > 1 && mm->k >= greatest(256, greatest(mm->m, mm->n)) * parts &&
         !e->bias && !e->residual && e->activation == FN_cast;
}

static gs_status gs_run_matmul(gs_context *context, const gs_matmul *mm) {
  const gs_int samples = loops_size(mm->batch);
  if (samples * mm->m * mm->n == 0) return GS_OK;
  // Reading B costs about as much as another eight rows.
  const double cycles = product_cycles((double)(mm->m + 8) * (double)mm->n * (double)(mm->k + 8));
  const gs_int threads = useful_threads(context, cycles * (double)samples);
  const gs_int parts = samples % threads == 0 || samples >= 4 * threads ? 1 : threads;
  const bool by_depth = samples == 1 && splits_by_depth(mm, parts);
  const bool packs = !suits_dots(mm->m, mm->n, mm->k, mm->a, mm->b);
  real *partials =
      context->reserve(context, by_depth ? real_bytes((parts - 1) * mm->m * mm->n) : 0,
                       packs ? real_bytes(product_scratch(mm->m, mm->n, mm->k, PANEL)) : 0);
  if (!partials) return GS_NO_MEMORY;
  if (by_depth) {
    context->parallel(context, depth_parts, &(depth_job){mm, parts, partials}, parts, (int)parts);
    add_partials(context, mm->c, partials, mm->m * mm->n, parts - 1);
    return GS_OK;
  }

  // Parts above each other all pack B, which matters only if they are short. Otherwise they are
  // better: a thread keeps the same rows from one layer to the next.
  matmul_job job = {mm, parts, 1, packs};
  for (gs_int across = 2; across <= parts && across * PANEL <= mm->n; across++) {
    const gs_int rows = mm->m / job.row_parts, columns = mm->n / job.column_parts;
    const bool squarer = rows < (rows < 256 && mm->a.column == 1 ? 8 : 1) * columns && rows < 512;
    if (parts % across == 0 && squarer) job = (matmul_job){mm, parts / across, across, packs};
  }
  // A part of one row would sum in another order than the whole.
  job.row_parts = clamp(mm->m / 2, 1, job.row_parts);
  const gs_int count = job.row_parts * job.column_parts;
  for_range(context, matmul_parts, &job, samples * count, cycles / (double)count);
  return GS_OK;
}
