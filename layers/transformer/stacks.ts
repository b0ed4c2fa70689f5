// PyTorch's encoder, its decoder, and the two together.

import { checkInteger, checkOptions, full, type Tensor } from "../../autograd";
import { ArgumentError } from "../../kernels/base/errors";
import { checkModule, ModuleList } from "../collections";
import { xavierUniform_ } from "../utils/init";
import { Adapter } from "../lora/adapter";
import { Module, type Layer } from "../module";
import { LayerNorm } from "../norms/row-norm";
import { readFloatType, type DTypeOptions } from "../utils/settings";
import { copyModule } from "./copy";
import {
  decodeKeys,
  layerKeys,
  TransformerDecoderLayer,
  TransformerEncoderLayer,
  type DecodeOptions,
  type EncodeOptions,
  type TransformerLayerOptions,
} from "./encoder-decoder";

export interface StackOptions {
  /** Follows the last layer. */
  readonly norm?: Layer | null;
}

abstract class Stack<Item extends Module> extends Module {
  layers: ModuleList<Item>;
  norm: Layer | null;

  /** As in PyTorch, the layers are copies of `layer`, and so start alike. A function makes each anew. */
  constructor(
    layer: Item | (() => Item),
    readonly numLayers: number,
    options: StackOptions = {},
  ) {
    super();
    const owner = new.target.name;
    const { norm = null } = checkOptions(owner, options, ["norm"]);
    const length = checkInteger(owner, "numLayers", numLayers, 1);
    const copy = (original: Item): Item => {
      const modules = checkModule(owner, original).modules();
      if (!modules.some((module) => module instanceof Adapter)) return copyModule(original);
      throw new ArgumentError(`${owner} cannot copy LoRA adapters. Apply LoRA to the whole stack.`);
    };
    const make = (): Item => (typeof layer === "function" ? layer() : copy(layer));
    this.layers = new ModuleList(Array.from({ length }, make));
    this.norm = norm === null ? norm : checkModule(owner, norm);
  }

  /** @internal */
  protected inTurn(x: Tensor, run: (layer: Item, x: Tensor) => Tensor): Tensor {
    for (const layer of this.layers) x = run(layer, x);
    return this.norm?.forward(x) ?? x;
  }
}

/** `numLayers` of a {@link TransformerEncoderLayer}, one after another. */
export class TransformerEncoder extends Stack<TransformerEncoderLayer> {
  /** As in PyTorch, the layer's `srcMask` is called `mask` here. */
  forward(
    src: Tensor,
    options: Omit<EncodeOptions, "srcMask"> & { readonly mask?: Tensor | null } = {},
  ): Tensor {
    checkOptions("TransformerEncoder", options, ["mask", "srcKeyPaddingMask", "isCausal"]);
    const { mask: srcMask, ...rest } = options;
    return this.inTurn(src, (layer, x) => layer.forward(x, { srcMask, ...rest }));
  }
}

/** `numLayers` of a {@link TransformerDecoderLayer}, which all attend to the same memory. */
export class TransformerDecoder extends Stack<TransformerDecoderLayer> {
  forward(tgt: Tensor, memory: Tensor, options: DecodeOptions = {}): Tensor {
    checkOptions("TransformerDecoder", options, decodeKeys);
    return this.inTurn(tgt, (layer, x) => layer.forward(x, memory, options));
  }
}

export interface TransformerOptions extends TransformerLayerOptions {
  /** Default 512. */
  readonly dModel?: number;
  /** Default 8. */
  readonly nhead?: number;
  /** Default 6 each. */
  readonly numEncoderLayers?: number;
  readonly numDecoderLayers?: number;
}

export interface TranslateOptions extends Omit<EncodeOptions, "isCausal">, DecodeOptions {
  readonly srcIsCausal?: boolean;
}

const sizeKeys = ["dModel", "nhead", "numEncoderLayers", "numDecoderLayers"] as const;

/** Encodes `src`, and decodes `tgt` with that as the memory. The result has the shape of `tgt`. */
export class Transformer extends Module {
  encoder: TransformerEncoder;
  decoder: TransformerDecoder;

  constructor(options: TransformerOptions = {}) {
    super();
    checkOptions("Transformer", options, [...sizeKeys, ...layerKeys]);
    const { dModel = 512, nhead = 8, numEncoderLayers, numDecoderLayers, ...layer } = options;
    const { layerNormEps: eps, bias, dtype } = layer;
    const ending = (): StackOptions => ({ norm: new LayerNorm(dModel, { eps, bias, dtype }) });
    this.encoder = new TransformerEncoder(
      new TransformerEncoderLayer(dModel, nhead, layer),
      checkInteger("Transformer", "numEncoderLayers", numEncoderLayers ?? 6, 1),
      ending(),
    );
    this.decoder = new TransformerDecoder(
      new TransformerDecoderLayer(dModel, nhead, layer),
      checkInteger("Transformer", "numDecoderLayers", numDecoderLayers ?? 6, 1),
      ending(),
    );
    for (const parameter of this.parameters()) if (parameter.ndim > 1) xavierUniform_(parameter);
  }

  /** The causal mask `[size, size]` as floats: `-Infinity` above the diagonal, and 0 elsewhere. */
  static generateSquareSubsequentMask(size: number, options: DTypeOptions = {}): Tensor {
    const owner = "generateSquareSubsequentMask";
    const dtype = readFloatType(owner, checkOptions(owner, options, ["dtype"]));
    return full([checkInteger(owner, "size", size, 0), size], -Infinity, { dtype }).triu(1);
  }

  forward(src: Tensor, tgt: Tensor, options: TranslateOptions = {}): Tensor {
    const encodeKeys = ["srcMask", "srcKeyPaddingMask", "srcIsCausal"] as const;
    checkOptions("Transformer", options, [...encodeKeys, ...decodeKeys]);
    const { srcMask: mask, srcKeyPaddingMask, srcIsCausal: isCausal, ...rest } = options;
    const memory = this.encoder.forward(src, { mask, srcKeyPaddingMask, isCausal });
    return this.decoder.forward(tgt, memory, rest);
  }
}
