"use strict";

// The map, and what the planner draws on top of it. `page` gives the inputs, takes edits, and looks up a road.
function drawingOn(page) {
  const hints = {
    area: "Click the corners of the area to clear, then finish.",
    zone: "Click the corners of a zone, then finish.",
    exit: "Click the road on which people are safe.",
    change: "Click a road or an exit.",
  };
  let view = null, outlines = null, tool = null, corners = [], picked = null;

  // `fromFiles` has the outlines that files gave. A result's map has none, since it shows its own zones and exits.
  function show(figure, fromFiles) {
    const place = view?.place, origin = $("#map .map")?.dataset.origin.split(" ").map(Number);
    $("#map").replaceChildren(figure);
    [view, outlines] = [null, fromFiles];
    if (!figure.matches(".map")) return;
    // Registered before the map's own, so that a tool's click picks no zone.
    figure.querySelector("svg").addEventListener("click", (event) => {
      if (!tool) return;
      event.preventDefault();
      click(event);
    });
    view = openMap(figure);
    const isSamePlace = origin && Math.hypot(...view.toMap(origin)) < 5000;
    if (place && isSamePlace) view.place = place;
    view.svg.append(shape("g", { class: "overlay" }));
    draw();
  }

  function use(name) {
    [tool, corners, picked] = [name, [], null];
    if (tool && tool !== "change") page.leaveResult();
    draw();
    if (tool) $("#hint").scrollIntoView({ block: "nearest" });
  }

  async function click(event) {
    const [lon, lat] = view.lonLatOf(event);
    if (tool === "exit") {
      page.edit(({ exits }) => exits.push({ name: freeName("Exit", exits), lon, lat }));
      return use(null);
    }
    if (tool === "change") {
      picked = await page.roadAt(lon, lat, 12 * view.metresPerPixel());
      if (picked) fillChange();
    } else if (event.detail > 1) return finish();
    else corners.push([lon, lat]);
    draw();
  }

  function finish() {
    const [ring, kind] = [corners, tool];
    if (ring.length < 3) return;
    use(null);
    page.edit((inputs) => {
      delete inputs.files[kind === "area" ? "area" : "zones"];
      if (kind === "area") inputs.area.push(ring);
      else inputs.zones.push({ name: freeName("Zone", inputs.zones), ring });
    });
  }

  function freeName(kind, others) {
    for (let number = 1; ; number++) if (!others.some(({ name }) => name === `${kind} ${number}`)) return `${kind} ${number}`;
  }

  function fillChange() {
    const isExit = picked.scope === "exit", fields = $("#change").elements;
    const carries = picked.capacity_vph ? `${Math.round(picked.capacity_vph).toLocaleString("en")} vehicles an hour` : "no limit";
    const ways = isExit ? "" : picked.is_two_way ? " each way" : ", one way only";
    $("#picked").textContent = `${isExit ? "Exit " : ""}${picked.name || "A road without a name"}: ${carries}${ways}`;
    $("#scope").hidden = isExit || !picked.name;
    fields.scope.value = "stretch";
    fields.capacity_vph.value = "";
  }

  function addChange(event) {
    event.preventDefault();
    const fields = event.target.elements, { name, lon, lat } = picked;
    if (!fields.at_min.reportValidity()) return;
    const change = {
      scope: picked.scope === "exit" ? "exit" : fields.scope.value, name, lon, lat,
      at_min: fields.at_min.valueAsNumber,
      capacity_vph: event.submitter.name === "close" ? 0 : fields.capacity_vph.valueAsNumber,
    };
    const keys = ["scope", "name", "at_min", ...(change.scope === "stretch" ? ["lon", "lat"] : [])];
    use(null);
    page.edit((inputs) => {
      inputs.changes = [...inputs.changes.filter((other) => keys.some((key) => other[key] !== change[key])), change];
    });
  }

  function pin(kind, lonLat, mark, label) {
    const texts = label ? [shape("title", {}, label), shape("text", {}, label.slice(0, 32))] : [];
    const inner = shape("g", {}, ...(mark ? [shape("path", { d: mark })] : []), ...texts);
    return shape("g", { class: `pin pin-${kind}`, transform: `translate(${view.toMap(lonLat)})` }, inner);
  }

  function exitPin({ name, lon, lat }, index) {
    const made = pin("exit", [lon, lat], "M0-11 11 0 0 11-11 0z", name);
    made.addEventListener("pointerdown", (down) => {
      if (tool || page.isBusy()) return;
      down.stopPropagation();
      made.setPointerCapture(down.pointerId);
      made.onpointermove = (event) => made.setAttribute("transform", `translate(${view.toMap(view.lonLatOf(event))})`);
      made.onpointercancel = draw;
      made.onpointerup = (event) => {
        if (Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY) < 4) return draw();
        const [newLon, newLat] = view.lonLatOf(event);
        page.edit(({ exits: { [index]: moved } }) => {
          // A capacity that was proposed belongs to the place that it was proposed for.
          if (moved.is_capacity_proposed) Object.assign(moved, { capacity_vph: null, is_capacity_proposed: false });
          Object.assign(moved, { lon: newLon, lat: newLat, is_place_proposed: false });
        });
      };
    });
    return made;
  }

  function draw() {
    document.body.classList.toggle("has-tool", Boolean(tool));
    for (const button of all("[data-tool]")) button.ariaPressed = button.dataset.tool === tool;
    $("#hint").hidden = !tool || Boolean(picked);
    $("#hint span").textContent = hints[tool] ?? "";
    $("#finish").hidden = tool !== "area" && tool !== "zone";
    $("#finish").disabled = corners.length < 3;
    $("#change").hidden = !picked;
    if (!view) return;
    const inputs = page.inputs(), line = (points) => `M${points.map(view.toMap).join("L")}`;
    const rings = (kind, list) => shape("path", { class: kind, d: list.map((ring) => `${line(ring)}z`).join("") });
    const zones = outlines ? [...Object.entries(outlines.zones), ...inputs.zones.map(({ name, ring }) => [name, [ring]])] : [];
    const middle = (ring) => [0, 1].map((axis) => {
      const values = ring.map((point) => point[axis]).sort((a, b) => a - b);
      return (values[0] + values.at(-1)) / 2;
    });
    view.svg.querySelector(".overlay").replaceChildren(
      ...zones.map(([, list]) => rings("zone", list)),
      rings("area", outlines ? [...outlines.area, ...inputs.area] : []),
      ...zones.slice(0, 500).filter(([, list]) => list.length).map(([name, list]) => pin("zone", middle(list[0]), "", name)),
      shape("path", { class: "draft", d: corners.length ? line(corners) : "" }),
      shape("path", { class: "corners", d: corners.map((point) => `${line([point])}h0`).join("") }),
      shape("path", { class: "selected", d: picked ? `${line(picked.line.length ? picked.line : [[picked.lon, picked.lat]])}h0` : "" }),
      ...(outlines ? inputs.exits.map(exitPin) : []),
      ...inputs.changes.map(({ lon, lat }) => pin("change", [lon, lat], "M-7-7H7V7H-7z", "")),
    );
    view.relabel();
  }

  for (const button of all("[data-tool]")) button.onclick = () => use(tool === button.dataset.tool ? null : button.dataset.tool);
  $("#finish").onclick = finish;
  $("#leave").onclick = () => use(null);
  $("#change").onsubmit = addChange;
  addEventListener("keydown", (event) => event.key === "Escape" && use(null));
  return { show, draw, stop: () => use(null) };
}
