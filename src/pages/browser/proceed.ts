/**
 * The proceed page's script, which keeps the query as it is. A form would re-encode it, `?a%20b` as `?a+b=`, and a
 * program may tell the difference.
 */
import { PROCEED } from "../proceed.ts";

document.querySelector("button")!.addEventListener("click", (event) => {
  event.preventDefault();
  const separator = location.search ? "&" : "?";
  location.assign(`${location.search}${separator}${PROCEED}=1`);
});
