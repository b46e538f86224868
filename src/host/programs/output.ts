import type { Spool } from "../io/spool.ts";
import type { Program } from "./program.ts";

/**
 * Copies a program's output into a spool, to its end. Until `paced` holds it is taken as fast as it comes, because a
 * client may read nothing before it has sent everything; from then on it waits for the reader.
 */
export async function spoolOutput(program: Program, spool: Spool, paced: () => boolean): Promise<void> {
  for (let chunk; (chunk = await program.output!.next(true));) {
    await spool.write(chunk);
    if (paced()) await spool.wanted();
  }
}
