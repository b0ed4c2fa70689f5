// The errors that bad input raises. Each message starts with the operator or file at fault.

/** The base of every error that is the caller's to fix, as opposed to a bug in gradsmith. */
export class GradsmithError extends Error {
  /** The layer that the message already names, so that enclosing layers leave it alone. */
  layer?: string;

  constructor(message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** A shape or dimension that an operator cannot take. */
export class ShapeError extends GradsmithError {}

/** A dtype that an operator cannot take. */
export class DTypeError extends GradsmithError {}

/** An index or a label outside its range. */
export class IndexError extends GradsmithError {}

/** An argument or option that is unknown, of the wrong type or out of range. */
export class ArgumentError extends GradsmithError {}

/** A gradient that cannot be computed correctly. */
export class AutogradError extends GradsmithError {}

/** A backend that is unknown or cannot start. */
export class BackendError extends GradsmithError {}

/** A file that cannot be read or written, or whose contents break its format. */
export class FileError extends GradsmithError {}

/** A graph that is malformed, or a function that cannot become one. */
export class GraphError extends GradsmithError {}
