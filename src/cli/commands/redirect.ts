import { redirect } from "../../app/redirect.ts";
import { defineServerCommand } from "../define-command.ts";
import type { FlagTable } from "../flags.ts";
import { integer, redirectTarget } from "../values.ts";
import { COMMON_GROUPS, type CommonFlags, commonPlan } from "./common.ts";

const FLAGS = {
  status: { type: "string", valueHint: "CODE", description: "The redirect's status (303)" },
} as const satisfies FlagTable;

export const command = defineServerCommand<typeof FLAGS & CommonFlags>({
  meta: { name: "redirect", description: "Send the client to another address" },
  usage: ["pipedrop redirect [FLAGS] URL"],
  examples: [["pipedrop redirect https://example.com/a/long/address", "open an address on a phone"]],
  groups: { Redirecting: FLAGS, ...COMMON_GROUPS },

  async plan({ flags, operands, rest = [] }) {
    const target = redirectTarget([...operands, ...rest]);
    const status = integer("--status", flags.status, 300, 399);
    return {
      ...(await commonPlan(flags)),
      prepare: ({ options }) => ({
        handler: redirect(target, { ...options, status }),
        offer: { kind: "redirect", target },
      }),
    };
  },
});
