import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatSize, speedMeter } from "../../lib/format.ts";
import { shellWord } from "../curl-line.ts";
import { sendBatch } from "./batch.ts";
import { adoptLink, byId, copyButton, element } from "./dom.ts";
import { fileList, paceText } from "./file-list.ts";
import { memory } from "./memory.ts";
import { watchPicks } from "./picker.ts";
import { progressView } from "./progress-view.ts";
import { request } from "./request.ts";
import { showResult } from "./result.ts";
import { tusClient, tusUpload } from "./tus.ts";

/** Every function of the upload page's script. They are sent as text, so none may use an import or a constant. */
export const UPLOAD_KIT = {
  adoptLink,
  byId,
  copyButton,
  element,
  fileList,
  formatDuration,
  formatSize,
  memory,
  paceText,
  printable,
  progressView,
  request,
  sendBatch,
  shellWord,
  showResult,
  speedMeter,
  tusClient,
  tusUpload,
  watchPicks,
};

/** How the script's functions reach each other. */
export type Kit = typeof UPLOAD_KIT;
