"use strict";

const FIGURES = [
  ["Vehicles caught or trapped", "lost_vehicles", 0],
  ["People not in the plan", "left_out_people", 0],
  ["Mean time until out, min", "mean_delay_min", 1],
  ["90% out, min", "clear90_min", 1],
  ["All out, min", "clear100_min", 1],
  ["Mean time on road, min", "mean_road_min", 1],
  ["All out with no orders, by live traffic, min", "rival_clear100_min", 1],
];
const STATUSES = {
  optimal: "Solved", caught: "Some are caught", trapped: "Some are trapped", gridlock: "Gridlock",
  time_limit: "Stopped at the time limit", not_converged: "Best found", infeasible: "No plan meets the limits",
};

// The results side by side, newest first. `show` is called with a result's number.
function compare(results, shown, show) {
  const row = (heading, cell) =>
    element("tr", {}, element("th", { scope: "row" }, heading),
      ...results.map((result, i) => element("td", {}, ...[cell(result, results[i - 1])].flat())).reverse());
  const written = (value, digits, signDisplay) =>
    value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay });
  const figure = ([heading, key, digits]) => row(heading, ({ figures }, before) => {
    const value = figures[key], change = value - before?.figures[key];
    if (value === null) return key.endsWith("_min") ? "never" : "-";
    // A loss is never rounded to none.
    const text = written(digits ? value : Math.max(Math.ceil(value - 1e-6), 0), digits);
    return before?.figures[key] == null || Math.abs(change) < 0.05 ? text : `${text} (${written(change, digits, "always")})`;
  });
  $("#compare").hidden = !results.length;
  $("#compare table").replaceChildren(
    row("", ({ number }) =>
      element("button", { type: "button", ariaPressed: number === shown, onclick: () => show(number) }, `Result ${number}`)),
    row("Map, zones, exits and people", ({ built }, before) => (!before ? "As first given" : built === before.built ? "The same" : "Edited")),
    row("Changes", ({ changes }) => changes.join(". ") || "None"),
    row("Outcome", ({ status }) => STATUSES[status] ?? status),
    ...FIGURES.map(figure),
    row("Take away", ({ number, has_orders }) => [
      element("a", { href: `/results/${number}/report.html`, target: "_blank" }, "Report"),
      ...(has_orders ? [element("a", { href: `/results/${number}/orders.xlsx` }, "Workbook")] : []),
      element("a", { href: `/results/${number}.zip` }, "Download all"),
    ]),
  );
}

// A result's map, and its report as far as the orders.
function partsOf(html) {
  const report = parsed(html), figure = report.querySelector(".map"), sections = [...report.querySelectorAll("section")];
  const last = sections.indexOf(figure.closest("section"));
  figure.remove();
  return { figure, sections: sections.slice(0, last + 1) };
}
