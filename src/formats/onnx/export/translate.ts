// Lines up the traces of a model at several sizes, and writes each node that its results need.

import { isDeepStrictEqual } from "node:util";
import type { Tensor } from "../../../../autograd";
import { GraphError } from "../../../../kernels/base/errors";
import { formatSpec } from "../../../../kernels/base/shape";
import { lookUp, type Node, type Source } from "../../../../passes/graph/ir";
import type { ExportRecorder } from "../../../../passes/trace/export";
import type { DataType } from "../proto/data-types";
import { Call, fileTypeOf, type OnnxValue } from "./call";
import { writeChanging } from "./constants";
import { refusals, translations } from "./operators";
import { isFixed, NotDynamic } from "./sizes";
import { resolved, type Wire, type Writer } from "./writer";

/** The name of one value in each trace. */
type Names = readonly string[];

/** Throws unless `describe` says the same of each trace. */
function checkAlike<Item>(
  items: readonly Item[],
  describe: (item: Item) => string,
  hint = "",
): void {
  const texts = items.map(describe);
  const differs = texts.map((text) => text !== texts[0]);
  if (!differs.includes(true)) return;
  const other = texts[differs.indexOf(true)];
  throw new NotDynamic(
    `the model has ${texts[0]} at one size and ${other} at another${hint}`,
    differs,
  );
}

const BRANCH = " (a file holds no JavaScript loop or branch on a size)";

export class Translator {
  readonly inputs: OnnxValue[] = [];
  readonly outputs: OnnxValue[] = [];
  /** The wire that the file takes for each input. */
  readonly ports: Wire[] = [];
  /** The node that an error is about. */
  current = "";
  private readonly operands = new Map<string, { operand: OnnxValue; names: Names }>();
  private readonly pending: Names[] = [];
  /** What writes each node that is needed, by the node of the first trace. */
  private readonly steps = new Map<Node, () => void>();
  private readonly sourcesIn: ReadonlyMap<string, Source>[];

  constructor(
    private readonly traces: readonly ExportRecorder[],
    private readonly graph: Writer,
  ) {
    this.sourcesIn = traces.map(({ draft }) => new Map(draft.sources.map((s) => [s.name, s])));
  }

  /** @param declared The types of the inputs in an imported model. */
  run(declared: readonly (DataType | undefined)[] = []): void {
    const { traces } = this;
    this.current = traces[0].results[0].value;
    checkAlike(traces, ({ results }) => `${results.length} outputs`, BRANCH);
    for (const [side, operands] of [
      ["given", this.inputs],
      ["results", this.outputs],
    ] as const) {
      for (const i of traces[0][side].keys()) {
        operands.push(this.need(traces.map((trace) => trace[side][i].value)));
      }
    }
    const visited = new Set<string>();
    for (let names; (names = this.pending.pop());) {
      const node = traces[0].draft.producers.get(names[0]);
      this.current = node?.name ?? names[0];
      this.operandOf(names).isNeeded = true;
      if (visited.has(this.current)) continue;
      visited.add(this.current);
      this.visit(names);
    }
    this.inputs.forEach((input, i) => {
      const type = fileTypeOf(input, declared[i]);
      this.ports.push(type === input.dtype ? input : { name: input.name });
      this.graph.scope = input.name;
      if (type !== input.dtype) input.alias = this.graph.widen(this.ports[i], type);
      this.graph.offer(input);
    });
    for (const node of traces[0].draft.nodes) {
      this.current = this.graph.scope = node.name;
      this.steps.get(node)?.();
    }
    this.outputs.forEach((output) => this.settle(output));
  }

  private operandOf(names: Names): OnnxValue {
    const known = this.operands.get(names[0]);
    const differs = names.map((name, trace) => name !== (known?.names[trace] ?? name));
    if (differs.includes(true)) {
      throw new NotDynamic(`the model is wired in another way at another size${BRANCH}`, differs);
    }
    if (known) return known.operand;
    const specs = names.map((name, trace) => lookUp(this.traces[trace].draft.values, name));
    const hint = " (squeeze() without a dim also drops a dynamic axis of size 1)";
    checkAlike(specs, ({ shape, dtype }) => `${shape.length} dimensions of ${dtype}`, hint);
    const dims = specs[0].shape.map((_, dim) => specs.map(({ shape }) => shape[dim]));
    const operand: OnnxValue = { name: names[0], dtype: specs[0].dtype, dims };
    const constants = this.constantsOf(names);
    const isSame = ({ shape, storage }: Tensor): boolean =>
      isDeepStrictEqual([shape, storage.values], [specs[0].shape, constants?.[0].storage.values]);
    if (constants?.every(isSame)) operand.constant = constants[0];
    this.operands.set(names[0], { operand, names });
    return operand;
  }

  private constantsOf(names: Names): Tensor[] | undefined {
    const tensors = names.flatMap((name, trace) => {
      const source = this.sourcesIn[trace].get(name);
      return source?.kind === "constant" ? source.tensor : [];
    });
    return tensors.length === names.length ? tensors : undefined;
  }

  private need(names: Names): OnnxValue {
    this.pending.push(names);
    return this.operandOf(names);
  }

  /** Checks that every trace makes a value in the same way, and asks for what that takes. */
  private visit(names: Names): void {
    const origins = names.map(
      (name, trace) =>
        this.traces[trace].draft.producers.get(name) ?? lookUp(this.sourcesIn[trace], name),
    );
    checkAlike(
      origins.map((origin, trace) => ({ origin, name: names[trace] })),
      ({ origin, name }) => {
        if (!("op" in origin)) {
          if (origin.kind === "state") return `the stored tensor #${origin.tensor.storage.id}`;
          return origin.kind === "constant" ? "a constant" : `"${name}"`;
        }
        const output = origin.outputs.findIndex((value) => value.name === name);
        return `${output ? `output ${output} of ` : ""}${origin.op} of ${origin.inputs.length} inputs`;
      },
      BRANCH,
    );
    if (!("op" in origins[0])) return;
    const nodes = origins as Node[];
    const [node] = nodes;
    const column = (read: (each: Node, trace: number) => string): Names => nodes.map(read);
    const inputs = node.inputs.map((_, i) => column((each) => each.inputs[i]));
    const outputs = node.outputs.map((_, i) =>
      this.operandOf(column((each) => each.outputs[i].name)),
    );
    const call = new Call(
      node.name,
      node.op,
      inputs.map((input) => this.operandOf(input)),
      outputs,
      nodes.map(({ attrs }) => attrs),
      this.graph.opset,
    );
    const { write, when, scalings } = translations.get(node.op) ?? {};
    for (const scaling of scalings?.(call) ?? []) this.graph.define(scaling);
    const parts = this.traces[0].parts.get(node);
    if (write && (when?.(call) ?? true)) {
      this.pending.push(...inputs);
      for (const output of outputs) output.producer = call;
      this.steps.set(node, () => this.write(call, () => [write(call, this.graph)].flat()));
    } else if (parts) {
      const inner = parts.map((_, i) =>
        this.need(column((each, trace) => this.traces[trace].parts.get(each)?.[i] ?? "")),
      );
      this.steps.set(node, () =>
        outputs.forEach((output, i) => {
          Object.assign(output, { alias: this.settle(inner[i]), constant: inner[i].constant });
        }),
      );
    } else {
      const specs = node.outputs.map(formatSpec).join(" and ");
      const reason = Object.hasOwn(refusals, node.op) ? ` ${refusals[node.op]}` : "";
      throw new GraphError(
        `onnx.save cannot export node "${node.name}": opset ${call.opset} has nothing for ${node.op} giving ${specs}.${reason}`,
      );
    }
  }

  private write(call: Call, translate: () => readonly Wire[]): void {
    const { graph } = this;
    call.inputs.forEach((input) => this.settle(input));
    const isStatic =
      call.isFixed &&
      call.inputs.every(({ constant }) => constant) &&
      call.outputs.every(
        ({ dims, name }) => dims.every(isFixed) && this.traces[0].folded.has(name),
      );
    if (isStatic) {
      for (const output of call.outputs) {
        output.constant = lookUp(this.traces[0].folded, output.name);
        output.alias = graph.constant(output.constant, output.name);
      }
      return;
    }
    const first = graph.nodes.length;
    const wires = translate();
    if (call.outputs.slice(wires.length).some(({ isNeeded }) => isNeeded)) {
      throw new GraphError(`onnx.save cannot export the last output of node "${call.name}".`);
    }
    // A wire with a name of its own, from an imported model, keeps that.
    const made = graph.nodes.slice(first).flatMap(({ outputs }) => outputs);
    const fresh = new Set(made.filter((wire) => wire?.name.startsWith(`${call.name}/`)));
    wires.forEach((wire, i) => {
      const output = call.outputs[i];
      output.alias = resolved(wire);
      if (fresh.delete(output.alias)) output.alias.name = output.name;
      graph.offer(output);
    });
  }

  /** Gives a source its wire, which waits until here as it may need sizes that nodes compute. */
  private settle(operand: OnnxValue): OnnxValue {
    const source = this.sourcesIn[0].get(operand.name);
    if (operand.alias || !source || this.inputs.includes(operand)) return operand;
    const { name, dtype } = source;
    if (source.kind === "state") {
      operand.alias = this.graph.stored(name, source.tensor, dtype);
    } else if (operand.constant) {
      operand.alias = this.graph.constant(operand.constant, name);
    } else if (source.kind === "constant") {
      const tensors = this.constantsOf(lookUp(this.operands, name).names) as Tensor[];
      operand.alias = writeChanging(this.graph, operand, tensors);
    } else if (!this.traces[0].randomKeys.has(name)) {
      throw new GraphError(
        `onnx.save cannot export "${name}": JavaScript makes its values anew on every call.`,
      );
    }
    return operand;
  }
}
