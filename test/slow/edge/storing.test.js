import { runSubjects } from "../../edge/run-subjects.js";
import { STORING_SUBJECTS } from "../../edge/subjects.js";

await runSubjects(STORING_SUBJECTS);
