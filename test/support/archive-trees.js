import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import fs from "node:fs";
import process from "node:process";

/** A path with bytes that are not UTF-8: each character of `name` is one byte. */
export function rawPath(folder, name) {
  return Buffer.concat([Buffer.from(`${folder}/`), Buffer.from(name, "latin1")]);
}

/** Makes a folder with one of everything that an archive has to keep. */
export function makeTree(root, { rawNames = true } = {}) {
  const deep = `${"d".repeat(120)}/${"e".repeat(200)}`;
  for (const folder of ["empty", "Été", deep]) {
    fs.mkdirSync(`${root}/${folder}`, { recursive: true });
  }
  const files = {
    "a.txt": "hello\n",
    "block": randomBytes(512),
    "large.bin": randomBytes(700_001),
    "nothing": "",
    "run.sh": "#!/bin/sh\n",
    "Été/Ann's 报告 (1).pdf": "report",
    [`${deep}/${"f".repeat(255)}`]: "long",
    ["n".repeat(100 - "tree/".length)]: "fills the name field",
  };
  for (const [name, content] of Object.entries(files)) {
    fs.writeFileSync(`${root}/${name}`, content);
  }
  if (rawNames) {
    fs.writeFileSync(rawPath(root, "caf\xe9"), "latin-1");
    fs.writeFileSync(rawPath(root, "\xe9".repeat(150)), "long latin-1");
  }
  fs.symlinkSync("a.txt", `${root}/link`);
  fs.symlinkSync(`${deep}/gone-é`, `${root}/dangling`);
  fs.chmodSync(`${root}/run.sh`, 0o751);
  fs.chmodSync(`${root}/empty`, 0o700);
  for (const name of ["a.txt", "empty"]) {
    fs.utimesSync(`${root}/${name}`, 1e9 + 1, 1e9 + 1);
  }
  return root;
}

/** One line for everything in a folder: its name, mode, time and content, or a link's target. */
export function describeTree(root, below = "") {
  return fs.readdirSync(rawPath(root, below), "latin1").sort().flatMap(
    (child) => {
      const name = below + child;
      const path = rawPath(root, name);
      const stats = fs.lstatSync(path);
      if (stats.isSymbolicLink()) return `${name} -> ${fs.readlinkSync(path, "latin1")}`;
      const line = `${name} ${stats.mode.toString(8)} ${Math.floor(stats.mtimeMs / 1000)}`;
      if (stats.isDirectory()) return [line, ...describeTree(root, `${name}/`)];
      return `${line} ${createHash("sha256").update(fs.readFileSync(path)).digest("hex")}`;
    },
  );
}

function tool(command, ...args) {
  const env = { ...process.env, LC_ALL: "C.UTF-8" };
  return execFileSync(command, args, { env, encoding: "utf8", stdio: "pipe", maxBuffer: Infinity });
}

/** Unpacks an archive with unzip or GNU tar into a new folder beside it, and returns that. */
export function unpack(archive) {
  const into = fs.mkdtempSync(`${archive}-`);
  if (archive.endsWith(".zip")) tool("unzip", "-q", archive, "-d", into);
  else tool("tar", "-xpf", archive, "-C", into);
  return into;
}

const LIST_IN_PYTHON = `
import json, sys, tarfile, zipfile
if sys.argv[1].endswith(".zip"):
    with zipfile.ZipFile(sys.argv[1]) as archive:
        assert archive.testzip() is None
        print(json.dumps([[m.filename, m.file_size] for m in archive.infolist()]))
else:
    with tarfile.open(sys.argv[1]) as archive:
        print(json.dumps([[m.name + "/" * m.isdir(), m.size] for m in archive]))
`;

/**
 * The `[name, size]` of each member as Python reads them, once Python and unzip or GNU tar have found no fault.
 * `unzipOnly` spares unzip, which is slow, the data of the other members.
 */
export function checkedMembers(archive, unzipOnly = []) {
  if (archive.endsWith(".zip")) tool("unzip", "-tq", archive, ...unzipOnly);
  else tool("tar", "-tf", archive);
  return JSON.parse(tool("python3", "-c", LIST_IN_PYTHON, archive));
}

/** The names from {@link checkedMembers}. */
export function checkedNames(archive) {
  return checkedMembers(archive).map(([name]) => name);
}
