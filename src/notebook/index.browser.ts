// A page is no notebook, so its core leaves out the views, and with them Vega and Graphviz.

import type * as notebook from ".";

export const joinNotebook: typeof notebook.joinNotebook = () => {};

export const notebookProgress: typeof notebook.notebookProgress = () => undefined;
