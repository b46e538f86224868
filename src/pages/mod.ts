export { downloadPage } from "./download-page.ts";
export { problemPage } from "./problem-page.ts";
export { proceedPage } from "./proceed-page.ts";
export { receiptPage } from "./receipt-page.ts";
export { uploadPage } from "./upload-page.ts";
