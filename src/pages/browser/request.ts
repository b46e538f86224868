/** A request under way. */
export interface Call {
  xhr: XMLHttpRequest;
  /** Resolves however it ends. The status is 0 where no answer came. */
  ended: Promise<XMLHttpRequest>;
  /** Gives it up unless it shows life within three seconds of its last sign. */
  doubt(): void;
}

/**
 * Opens a request, for the caller to send. It is given up after `patience` milliseconds without a sign of life, since
 * a dead connection may never close. Unlike fetch, XMLHttpRequest tells of upload progress.
 */
export function request(method: string, url: string, patience = 20_000): Call {
  const xhr = new XMLHttpRequest();
  let limit = patience;
  let heard = Date.now();
  const check = () => Date.now() - heard > limit && xhr.abort();
  const watchdog = setInterval(check, 1000);
  for (const target of [xhr, xhr.upload]) {
    target.addEventListener("progress", () => {
      heard = Date.now();
      limit = patience;
    });
  }
  xhr.open(method, url);
  xhr.setRequestHeader("Accept", "application/json");
  return {
    xhr,
    ended: new Promise((resolve) => {
      xhr.onloadend = () => {
        clearInterval(watchdog);
        resolve(xhr);
      };
    }),
    doubt() {
      limit = 3000;
      check();
    },
  };
}
