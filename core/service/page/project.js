// One input with the user's corrections, and its plan. A problem that can be changed here is solved in a session.

import { CHANGES } from "./changes.js";
import { blob, call, events, json } from "./client.js";

export class Project {
  tables = new Map(); // a role by the table's name
  columns = new Map(); // by a table's role: a role by the column's header
  options = new Map();
  reading = null;
  session = null;
  instance = null; // the session's, in its JSON form
  result = null;
  view = null;
  #stream = null;
  #stopWanted = false;

  constructor(problem, files) {
    this.problem = problem;
    this.files = files;
    this.isLive = problem.name in CHANGES;
  }

  /** Read the input with the corrections so far. A plan made from an earlier reading is dropped. */
  async inspect() {
    this.close();
    this.result = this.view = this.instance = null;
    try {
      this.reading = await json("POST", `inspect/${this.problem.name}?${this.#query()}`, this.#form());
    } catch (error) {
      if (error.status !== 422) throw error;
      this.reading = { tables: this.reading?.tables ?? [], warnings: [], notes: [], error: error.message };
    }
  }

  /** Search from the last plan, and call `onSolution` with the seconds so far at each new one. */
  async solve(seconds, onSolution) {
    const name = this.problem.name;
    this.#stopWanted = false;
    if (this.isLive && !this.session) {
      this.session = (await json("POST", `sessions?problem=${name}&${this.#query()}`, this.#form())).id;
    }
    if (this.isLive) this.instance = (await json("GET", `sessions/${this.session}`)).instance;
    const stream = this.isLive
      ? events(`sessions/${this.session}/stream?time=${seconds}`)
      : events(`solve/${name}/stream?time=${seconds}&${this.#query()}`, this.#form(this.view && "start"));
    try {
      for await (const [event, data] of stream) {
        if (event === "done") return data;
        if (event === "started") {
          this.#stream = data.stream;
          if (this.#stopWanted) await this.stop();
        } else if (event === "solution") {
          ({ result: this.result, view: this.view } = data);
          onSolution(data.seconds);
        }
      }
    } finally {
      this.#stream = null;
    }
  }

  async stop() {
    this.#stopWanted = true;
    if (!this.#stream) return;
    await call("DELETE", `streams/${this.#stream}`).catch(error => {
      if (error.status !== 404) throw error; // it ended by itself meanwhile
    });
  }

  update(change) {
    return call("PATCH", `sessions/${this.session}`, change);
  }

  output(form) {
    return this.session
      ? blob("POST", `sessions/${this.session}/output/${form}`, this.result)
      : blob("POST", `output/${this.problem.name}/${form}?${this.#query()}`, this.#form("result"));
  }

  close() {
    // A session that cannot be deleted expires by itself.
    if (this.session) call("DELETE", `sessions/${this.session}`, null, { keepalive: true }).catch(() => {});
    this.session = null;
  }

  #query() {
    const query = new URLSearchParams([...this.options]);
    for (const [name, role] of this.tables) query.append("table", `${role}=${name}`);
    for (const [table, roles] of this.columns) {
      for (const [header, role] of roles) query.append("column", `${table}.${role}=${header}`);
    }
    return query;
  }

  #form(resultPart) {
    const form = new FormData();
    for (const file of this.files) form.append("input", file);
    if (resultPart) form.append(resultPart, new Blob([JSON.stringify(this.result)]), "result.json");
    return form;
  }
}
