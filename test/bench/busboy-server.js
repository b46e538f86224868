// The usual way to take a form on node:http: write, sync, rename. Prints its port. Usage: busboy-server.js FOLDER
import { randomUUID } from "node:crypto";
import { createWriteStream } from "node:fs";
import { rename } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import process from "node:process";
import busboy from "busboy";

const folder = process.argv[2];

const server = createServer((request, response) => {
  const form = busboy({ headers: request.headers }).on("file", (_, file, { filename }) => {
    const temporary = join(folder, randomUUID());
    file.pipe(createWriteStream(temporary, { flush: true })).on("close", async () => {
      await rename(temporary, join(folder, filename));
      response.end("Saved\n");
    });
  });
  request.pipe(form);
}).listen(0, "127.0.0.1", () => console.log(server.address().port));
