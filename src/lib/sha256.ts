/** For runtimes with no incremental hash. Importing it through this file lets a bundler drop SHA-512. */
export { sha256 } from "@noble/hashes/sha2.js";
