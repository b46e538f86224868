/** The script of the download page and the Continue page. */
import { MAIN } from "./download-form.ts";
import { viewOf } from "./download-states.ts";
import { factsOf, listeners } from "./downloads.ts";
import { drawView } from "./view.ts";

listeners.push(() => drawView(viewOf(factsOf(MAIN))));
