"use strict";

// Brings a map to life. It is drawn already, so that it also shows where scripts are off.
function openMap(figure) {
  const view = pannable(figure);
  const data = figure.querySelector("script");
  if (data) playable(figure, view, JSON.parse(data.textContent));
  figure.classList.add("is-live");
  return view;
}

// Zoom and pan. The view is the point in the middle and the metres to a pixel.
function pannable(figure) {
  const svg = figure.querySelector("svg");
  const [lon0, lat0, eastM, southM] = figure.dataset.origin.split(" ").map(Number);
  const [west, north, widthM, heightM] = svg.getAttribute("viewBox").split(" ").map(Number);
  // The most important come first: exits, bottlenecks, the zones' times, their names, and the roads' names.
  const findLabels = () => [".pin:not([data-reach]) text", ".remark", "[data-reach] .name"].flatMap((selector) =>
    [...svg.querySelectorAll(selector)].reverse().map((text) => {
      const pin = text.closest(".pin"), { e: x, f: y, a: cos, b: sin } = pin.transform.baseVal.consolidate().matrix;
      return { text, pin, x, y, cos: Math.abs(cos), sin: Math.abs(sin) };
    }));
  let view = null, paper = null, labels = findLabels();
  const size = () => paper ?? [svg.clientWidth || 900, svg.clientHeight || 600];
  const whole = () => {
    const [width, height] = size();
    return { x: west + widthM / 2, y: north + heightM / 2, px: Math.max(widthM / width, heightM / height) };
  };

  function draw() {
    const { x, y, px } = view ?? whole(), [width, height] = size();
    const left = x - (px * width) / 2, top = y - (px * height) / 2;
    svg.setAttribute("viewBox", `${left} ${top} ${px * width} ${px * height}`);
    svg.style.setProperty("--px", px);
    svg.querySelector("pattern").setAttribute("patternTransform", `scale(${px}) rotate(45)`);
    figure.classList.toggle("is-zoomed", view !== null);
    figure.classList.toggle("is-sparse", px < 6);
    const decade = 10 ** Math.floor(Math.log10(110 * px));
    const barM = decade * [5, 2, 1].find((step) => step * decade <= 110 * px * (1 + 1e-9));
    const scale = svg.querySelector(".map-scale");
    scale.setAttribute("transform", `translate(${left + 12 * px} ${top + (height - 14) * px}) scale(${px})`);
    scale.firstChild.setAttribute("d", `M0 -4V0H${barM / px}V-4`);
    scale.lastChild.setAttribute("x", barM / px + 6);
    scale.lastChild.textContent = barM < 1000 ? `${barM} m` : `${barM / 1000} km`;
    spread(labels.map((own) => ({ ...own, x: (own.x - left) / px, y: (own.y - top) / px })), px, width, height);
  }

  function at(event) {
    const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    return [point.x, point.y];
  }

  function move(rightPx, downPx, factor = 1, [fixedX, fixedY] = []) {
    const { x, y, px } = view ?? whole();
    const newPx = Math.min(Math.max(px / factor, 0.1), 8 * whole().px), kept = newPx / px;
    view = {
      x: (fixedX ?? x) + (x - (fixedX ?? x)) * kept - rightPx * newPx,
      y: (fixedY ?? y) + (y - (fixedY ?? y)) * kept - downPx * newPx,
      px: newPx,
    };
    draw();
  }

  const fingers = new Map();
  let draggedPx = 0;
  svg.addEventListener("pointerdown", (event) => {
    if (event.isPrimary) { fingers.clear(); draggedPx = 0; }
    fingers.set(event.pointerId, event);
  });
  svg.addEventListener("pointermove", (event) => {
    const last = fingers.get(event.pointerId);
    if (!last || !event.buttons) return;
    const other = [...fingers.values()].find((finger) => finger !== last);
    const apart = (one, two) => Math.hypot(one.clientX - two.clientX, one.clientY - two.clientY);
    // A hand that trembles still clicks.
    if (!draggedPx && apart(event, last) < 4) return;
    draggedPx += apart(event, last);
    fingers.set(event.pointerId, event);
    svg.setPointerCapture(event.pointerId);
    if (other) move(0, 0, apart(event, other) / (apart(last, other) || 1), at(other));
    else move(event.clientX - last.clientX, event.clientY - last.clientY);
  });
  for (const end of ["pointerup", "pointercancel"]) svg.addEventListener(end, (event) => fingers.delete(event.pointerId));
  svg.addEventListener("click", (event) => draggedPx && event.stopImmediatePropagation(), true);
  svg.addEventListener("wheel", (event) => {
    // Until the map is clicked, the wheel goes on scrolling the page.
    if (!event.ctrlKey && !figure.contains(document.activeElement)) return;
    event.preventDefault();
    move(0, 0, 2 ** (-event.deltaY * (event.deltaMode ? 0.1 : 0.004)), at(event));
  }, { passive: false });
  svg.addEventListener("keydown", (event) => {
    const step = {
      "+": [0, 0, 2], "=": [0, 0, 2], "-": [0, 0, 0.5],
      ArrowLeft: [80, 0], ArrowRight: [-80, 0], ArrowUp: [0, 80], ArrowDown: [0, -80],
    }[event.key];
    if (step && !event.ctrlKey && !event.metaKey) { event.preventDefault(); move(...step); }
  });
  for (const button of figure.querySelectorAll("[data-zoom]")) {
    button.addEventListener("click", () => {
      if (Number(button.dataset.zoom)) move(0, 0, Number(button.dataset.zoom));
      else { view = null; draw(); }
    });
  }
  new ResizeObserver(draw).observe(svg);
  // The print style gives the map about this size.
  addEventListener("beforeprint", () => { paper = [680, 605]; draw(); });
  addEventListener("afterprint", () => { paper = null; draw(); });

  const toLonLat = ([x, y]) => [((lon0 + x / eastM + 540) % 360) - 180, lat0 + y / southM];
  const toMap = ([lon, lat]) => [(((lon - lon0 + 540) % 360) - 180) * eastM, (lat - lat0) * southM];
  return {
    svg, toMap,
    relabel: () => { labels = findLabels(); draw(); },
    lonLatOf: (event) => toLonLat(at(event)),
    metresPerPixel: () => (view ?? whole()).px,
    get place() { return view && { lonLat: toLonLat([view.x, view.y]), px: view.px }; },
    set place(place) {
      const [x, y] = place ? toMap(place.lonLat) : [];
      view = place && { x, y, px: place.px };
      draw();
    },
  };
}

// Hides each name that would cover a more important one. An exit's name moves to a free side instead.
function spread(labels, metresPerPixel, width, height) {
  const boxAt = (x, y, across, up) => [x - across / 2, y - up / 2, x + across / 2, y + up / 2];
  const isExit = (pin) => pin.matches(".pin-exit, .pin-lock");
  const taken = labels.filter(({ pin }) => isExit(pin)).map(({ x, y }) => boxAt(x, y, 14, 14));
  const isFree = (box) =>
    box[0] >= 0 && box[1] >= 0 && box[2] <= width && box[3] <= height &&
    !taken.some((other) => box[0] < other[2] && other[0] < box[2] && box[1] < other[3] && other[1] < box[3]);
  for (const { text, pin, x, y, cos, sin } of labels) {
    const isName = text.matches("[data-reach] .name"), gap = text.matches(".remark") ? 18 : 4;
    const long = text.textContent.length * (isName ? 6 : 7.4) + gap, half = long / 2;
    const across = long * cos + 11.9 * sin, up = long * sin + 11.9 * cos;
    let places = [[0, text.matches(".remark + .name") ? 12 : 0]];
    if (pin.matches(".pin-bottleneck")) places = [[16, 14]];
    if (isExit(pin)) {
      places = [-18, 18].flatMap((dy) => [[0, dy], [half - 9, dy], [9 - half, dy]]);
      places.push([half + 11, 0], [-half - 11, 0]);
    }
    const fits = !isName || pin.dataset.reach / metresPerPixel > 0.8 * long;
    const place = fits && places.find(([dx, dy]) => isFree(boxAt(x + dx, y + dy, across, up)));
    if (place) taken.push(boxAt(x + place[0], y + place[1], across, up));
    if (place && isExit(pin)) pin.style.cssText = `--dx: ${place[0]}px; --dy: ${place[1]}px`;
    text.classList.toggle("is-crowded", !place);
  }
}

// The routes of a picked zone, and the traffic at the slider's time.
function playable(figure, view, data) {
  const one = (selector) => figure.querySelector(selector);
  const zones = [...figure.querySelectorAll(".zones path")], runs = [...figure.querySelectorAll(".map-runs button")];
  const pick = one(".map-pick"), slider = one(".map-time input"), play = one(".map-play");
  const lines = data.links.map((steps) => `M${steps[0]} ${steps[1]}l${steps.slice(2).join(" ")}`);
  const looks = data.runs.map((run) => run.looks.map((word) => word.replace(/(\D)(\d+)/g, (_, look, count) => look.repeat(count))));
  const set = (kind, paths) => one(`.line.${kind}`).setAttribute("d", paths.join(""));
  let shown = 0, timer = null;

  // A queue stands at the far end of its link, and covers this share of it.
  function queue(steps, share) {
    let x = 0, y = 0, lengthM = 0;
    for (let i = 0; i < steps.length; i += 2) {
      x += steps[i]; y += steps[i + 1];
      if (i) lengthM += Math.hypot(steps[i], steps[i + 1]);
    }
    let path = `M${x} ${y}`;
    for (let i = steps.length - 2, leftM = share * lengthM; i > 0 && leftM > 0; i -= 2) {
      const stepM = Math.hypot(steps[i], steps[i + 1]), part = Math.min(1, leftM / (stepM || 1));
      path += `l${-steps[i] * part} ${-steps[i + 1] * part}`;
      leftM -= stepM;
    }
    return path;
  }

  function showTime() {
    const moment = slider.valueAsNumber, nowMin = data.timesMin[moment], moving = [], queues = [];
    looks[shown].forEach((word, link) => {
      const look = word.charCodeAt(moment) - 97;
      if (look) moving.push(lines[link]);
      if (look > 1) queues.push(queue(data.links[link], (look - 1) / 10));
    });
    set("moving", moment ? moving : []);
    set("queue", queues);
    set("queue-edge", queues);
    const hazard = data.hazards[data.runs[shown].hazard];
    set("arrived", [
      ...hazard.links.filter(([, timeMin]) => timeMin <= nowMin).map(([link]) => lines[link]),
      ...hazard.homes.filter(([, , timeMin]) => timeMin <= nowMin).map(([x, y]) => `M${x} ${y}h0`),
    ]);
    // A zone fades as its homes empty.
    zones.forEach((zone, i) => { zone.style.fillOpacity = 0.08 + (0.42 * data.runs[shown].ninthsAtHome[i][moment]) / 9; });
    figure.classList.toggle("is-running", moment > 0 || shown > 0);
    figure.classList.toggle("is-rival", shown > 0);
    one(".map-time output").textContent = slider.ariaValueText = data.times[moment];
    [...one(".map-counts tbody").rows].forEach((row, run) =>
      data.runs[run].counts[moment].forEach((count, i) => { row.cells[i + 1].textContent = count.toLocaleString("en"); }));
  }

  function showZone() {
    const zone = data.zones[pick.value], drawn = (links) => (links ?? []).map((link) => lines[link]);
    zones.forEach((path, i) => path.classList.toggle("is-picked", data.zones[i] === zone));
    figure.classList.toggle("has-pick", Boolean(zone));
    set("picked-all", drawn(zone?.all));
    set("picked-main", drawn(zone?.main));
    set("picked-trigger", [zone?.trigger ?? ""]);
    set("picked-edge", drawn(zone?.main));
    one(".map-facts").replaceChildren(...(zone?.facts ?? []).flatMap((pair) =>
      pair.map((text, i) => Object.assign(document.createElement(i ? "dd" : "dt"), { textContent: text }))));
  }

  function stop() {
    clearInterval(timer);
    timer = null;
    play.textContent = "Play";
  }

  play.addEventListener("click", () => {
    if (timer) return stop();
    if (slider.value === slider.max) slider.value = 0;
    play.textContent = "Pause";
    timer = setInterval(() => {
      slider.stepUp();
      showTime();
      if (slider.value === slider.max || !figure.isConnected) stop();
    }, 150);
  });
  slider.addEventListener("input", () => { stop(); showTime(); });
  runs.forEach((button, run) => button.addEventListener("click", () => {
    shown = run;
    runs.forEach((other) => other.setAttribute("aria-pressed", other === button));
    showTime();
  }));
  pick.addEventListener("change", () => { view.place = null; showZone(); });
  one("svg").addEventListener("click", (event) => {
    if (event.defaultPrevented) return;
    const zone = zones.indexOf(event.target);
    pick.value = zone < 0 || pick.value === String(zone) ? "" : zone;
    showZone();
  });
  // Paper shows the plan as a whole, whatever moment is on the screen.
  addEventListener("beforeprint", () => { stop(); slider.value = 0; runs[0].click(); });
  showTime();
  showZone();
}
