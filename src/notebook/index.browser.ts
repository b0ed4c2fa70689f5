// A page is no notebook, so its core leaves out the views, and with them Vega and Graphviz.

import type * as notebook from ".";

export const joinNotebook: typeof notebook.joinNotebook = () => {};
