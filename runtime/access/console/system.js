// The devices with their modes, what they have agreed, their I/O, and the audit log.

import { badge, button, duration, fill, html, note, panel, table } from "./dom.js";
import { redraw, refetch } from "./live.js";
import { sequenceDiagram } from "./sequence.js";
import { address, ask, current, may, order, state } from "./state.js";

/** @param {Status} status */
function coordination({ coordination: own }) {
  if (!own) return "";
  const link = own.in_doubt ? badge("warn", "in doubt") : own.connected ? badge("good", "connected") : badge("bad", "no coordinator");
  return [link, ...own.waiting.map((name) => ` waits for ${name}`), ...own.rejected.map((name) => ` ${name} is rejected`)];
}

/** @param {Status} status */
function deviceRow(status) {
  const { device, version, containers, io, agent } = status;
  const [stopped, lost] = [containers.filter((own) => own.state !== "running"), io.filter((own) => !own.healthy)];
  return [
    html("a", { href: address({ device, open: "", block: "" }), "aria-current": device === current().device && "true" }, device),
    version,
    stopped.length ? stopped.map((own) => badge("bad", `${own.name} ${own.state}`)) : badge("good", `${containers.length} running`),
    agent ? `${agent.mode}${agent.manual ? ", held by hand" : ""}${agent.wanted ? `; wants ${agent.wanted}` : ""}` : "",
    coordination(status),
    lost.length ? lost.map((own) => badge("bad", `${own.name} lost`)) : io.length ? badge("good", "healthy") : "",
  ];
}

function modes() {
  const { device, agent } = current();
  if (!agent) return note("This device has no agent.");
  /** @param {string | null} mode */
  const select = async (mode) => {
    const title = mode ? `Hold ${device} to ${mode}` : `Let the agent of ${device} decide`;
    if ((await ask({ title, text: "The running machine may change its mode.", verb: "Go ahead" })) !== null) await order("mode", device, mode);
  };
  const rows = agent.modes.map((mode) => [
    mode,
    mode === agent.mode ? "▶ active" : mode === agent.wanted ? "called for" : "",
    may("operator") && button("Hold", () => select(mode), { class: "small order", "aria-label": `Hold to ${mode}` }),
  ]);
  const release = may("operator") && agent.manual && html("p", {}, button("Let the agent decide", () => select(null), { class: "order" }));
  return [table(["Mode", "Now", ""], rows), release];
}

function drivers() {
  const rows = current().io.map((own) => [
    own.name,
    own.driver,
    own.healthy ? badge("good", "healthy") : badge("bad", "lost"),
    own.detail,
    `${own.failed_rounds} of ${own.rounds}`,
    `${own.bad_points} of ${own.points}`,
  ]);
  return rows.length ? table(["Driver", "Kind", "Health", "Detail", "Failed rounds", "Bad points"], rows) : note("This device has no drivers.");
}

/** @param {Point[]} points */
function pointTable(points) {
  const rows = points.map((own) => [
    `${own.driver}.${own.name}`,
    own.is_output ? "output" : "input",
    own.value,
    own.is_good ? badge("good", "good") : badge("bad", "bad"),
    own.age_ns === null ? "never" : duration(own.age_ns),
  ]);
  return rows.length > 0 && table(["Point", "Direction", "Value", "Quality", "Age"], rows);
}

const region = () => html("div", { class: "reading" });

export function systemView() {
  const summary = () => state.statuses.map((own) => [own.version, own.agent, own.coordination, own.containers.map((it) => it.state), own.io.map((it) => it.healthy)]);
  const devices = redraw(region(), summary, (own) =>
    fill(own, table(["Device", "Version", "Containers", "Mode", "Coordination", "I/O"], state.statuses.map(deviceRow))),
  );
  const history = refetch(html("div", { class: "reading wide", tabindex: 0 }), "requests", (own, requests) =>
    fill(own, requests.length ? sequenceDiagram(requests) : note("No device has asked for a matrix, or this process has no coordinator.")),
  );
  const { device } = current();
  return html(
    "div",
    { class: "page" },
    panel("Devices", devices),
    html(
      "div",
      { class: "row" },
      panel(`Modes of ${device}`, redraw(region(), () => current().agent, (own) => fill(own, modes()))),
      panel(
        `I/O of ${device}`,
        redraw(region(), () => current().io, (own) => fill(own, drivers())),
        refetch(region(), "points", (own, points) => fill(own, pointTable(points))),
      ),
    ),
    panel("Coordination", history),
  );
}

export function auditView() {
  if (!may("operator")) return html("div", { class: "page" }, note("The audit log is for operators and engineers."));
  /** @type {AuditEntry[]} */
  let entries = [];
  const list = region();
  const draw = () => {
    const wanted = entries.filter((own) => JSON.stringify(Object.values(own)).toLowerCase().includes(filter.value.toLowerCase()));
    const rows = wanted.reverse().map((own) => [
      html("time", { datetime: own.time }, new Date(own.time).toLocaleString("sv")),
      [own.user, html("small", {}, own.via)],
      own.accepted ? badge("good", own.action) : badge("bad", `${own.action} refused`.replace("probation refused", "probation failed")),
      own.version,
      own.details.map((line) => html("div", {}, line)),
    ]);
    fill(list, table(["Time", "Who", "What", "Version", "Details"], rows));
  };
  const filter = html("input", { type: "search", id: "search", placeholder: "Filter (/)", "aria-label": "Filter", input: draw });
  refetch(list, "audit", (_, answer) => {
    entries = answer;
    draw();
  });
  return html("div", { class: "page" }, panel(`The latest entries of ${current().device}`, html("p", {}, filter), list));
}
