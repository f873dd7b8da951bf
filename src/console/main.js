// The shell: the token, the navigation, and the gateway's status, which every page shares.

import { get, keepChecking, poll, statusOf, token } from "./api.js";
import { devicePage } from "./device.js";
import { cancelQuestions } from "./dialogs.js";
import { byId, field, form, h, heading, patch, setText } from "./dom.js";
import { overviewPage } from "./overview.js";
import { verdict } from "./problems.js";
import { configurationPage } from "./settings.js";
import { setupPage } from "./setup.js";
import { trafficPage } from "./traffic.js";
import { badge, sentence, stateOf, timeOfDay, unitName } from "./words.js";

const REST_MS = 1000;
const LOST_MS = 5000;
const UPTIME_SLACK_S = 10;

/** @type {{status: Status, units: Unit[], mayWrite: boolean, maySetUp: boolean} | undefined} */
let gateway;
/** @type {Page | undefined} */
let page;
let pageLife = new AbortController();
let watch = new AbortController();
let heardAt = 0;
let isChanged = false; // This console has saved a change, and has not seen the outcome yet.

function leavePage() {
  pageLife.abort();
  pageLife = new AbortController();
  page = undefined;
  cancelQuestions();
}

/** @param {Page} next */
function show(next) {
  const focusedId = document.activeElement?.id;
  page = next;
  document.title = `${next.title} \u2013 mbgate`;
  byId("page").replaceChildren(next.element);
  byId("menu").setAttribute("aria-expanded", "false");
  showStatus();
  window.scrollTo(0, 0);
  const successor = focusedId && next.element.querySelector(`#${focusedId}`);
  (successor instanceof HTMLElement ? successor : byId("page")).focus({ preventScroll: true });
}

/**
 * Returns the title of the page that the hash names, and what makes that page.
 * @param {PageContext} context
 * @returns {[string, () => Page | Promise<Page>]}
 */
function pageAt(context) {
  const [, name, ...path] = location.hash.split("/");
  const unit = /^\d+$/.test(path[0]) ? Number(path[0]) : undefined;
  const isNew = !location.hash && context.maySetUp && context.status.buses.length === 0;
  if (name === "traffic") return ["Traffic", () => trafficPage(context, unit)];
  if (name === "configuration") return ["Configuration", () => configurationPage(context)];
  if (name === "setup" || isNew) {
    return ["Set up", () => setupPage(context, path.map(decodeURIComponent))];
  }
  if (name !== "unit" || unit === undefined) return ["Overview", () => overviewPage(context)];
  return [`Unit ${unit}`, () => devicePage(context, unit)];
}

async function route() {
  if (!gateway) return;
  leavePage();
  const { signal } = pageLife;
  /** @type {PageContext} */
  const context = { ...gateway, signal, goOn: (hash) => signal.aborted || goOn(hash) };
  const [title, make] = pageAt(context);
  byId("page").replaceChildren(); // The last unit's buttons must not pass for this one's.
  try {
    const next = await make();
    if (!context.signal.aborted) show(next);
  } catch (error) {
    if (!context.signal.aborted) show({ title, element: heading(title, sentence(error)) });
  }
}

/** @param {string} hash */
function goOn(hash) {
  watch.abort();
  leavePage();
  if (location.hash !== hash) history.pushState(null, "", hash);
  byId("page").replaceChildren();
  isChanged = true;
  watchGateway();
}

/**
 * @param {string} href
 * @param {import("./dom.js").Child[]} children
 */
function link(href, ...children) {
  const here = location.hash.replace(/^(#\/(traffic|setup))\/.*/, "$1") || "#/";
  return h("a", { href, "aria-current": href === here && "page" }, ...children);
}

function showVerdict() {
  if (!gateway) return;
  patch(byId("verdict"), [byId("lost").hidden ? verdict(gateway.status) : badge("lost")]);
}

function showStatus() {
  if (!gateway) return;
  const { status, units, mayWrite, maySetUp } = gateway;
  const asked = new Set(status.devices.flatMap((device) => device.units));
  const listed = units.filter(({ unit, name, model }) => name || model || asked.has(unit));
  showVerdict();
  patch(byId("links"), [
    link("#/", "Overview"),
    link("#/traffic", "Traffic"),
    link("#/configuration", "Configuration"),
    ...maySetUp ? [link("#/setup", "Set up")] : [],
    h("h2", {}, "Units"),
    ...listed.map((unit) => link(`#/unit/${unit.unit}`, h("small", {}, String(unit.unit)),
      h("span", { class: "name" }, unitName(unit)), badge(stateOf(status, unit)))),
  ]);
  byId("open-unit").hidden = listed.length === units.length;
  byId("sign-out").hidden = !token.get();
  setText(byId("about"), `Version ${status.version}${mayWrite ? "" : ", read-only"}`);
  page?.showStatus?.(status);
}

/**
 * A restart shows in an uptime that has gone back, or has not kept up while the tab was hidden.
 * @param {Status} status
 */
function isSameGateway({ reloads, uptime_s }) {
  if (!gateway || isChanged) return false;
  const gained = uptime_s - gateway.status.uptime_s, passed = (Date.now() - heardAt) / 1000;
  return reloads === gateway.status.reloads && gained >= Math.max(0, passed - UPTIME_SLACK_S);
}

/** After a reload or a restart any unit may be another, so the page is made anew. */
async function takeStatus() {
  const { signal } = watch;
  /** @type {Status} */
  const status = await get("status", signal);
  if (gateway && isSameGateway(status)) {
    gateway.status = status;
    showStatus();
    return;
  }
  const { units, may_write, may_set_up } = await get("units", signal);
  gateway = { status, units, mayWrite: may_write, maySetUp: may_set_up };
  isChanged = false;
  if (!page?.lasts) route();
}

/** @param {string} text Empty while all is well. */
function showLoss(text) {
  setText(byId("lost"), text);
  byId("lost").hidden = !text;
  document.body.classList.toggle("lost", Boolean(text));
  showVerdict();
}

function watchGateway() {
  watch.abort();
  watch = new AbortController();
  heardAt = Date.now();
  let failure = "";
  function check() {
    const cause = failure || (Date.now() - heardAt > LOST_MS ? "Waiting for the gateway." : "");
    showLoss(cause && gateway ? `${cause} This page is from ${timeOfDay(heardAt)}.` : cause);
  }
  keepChecking(watch.signal, check);
  poll(watch.signal, REST_MS, async () => {
    await takeStatus();
    heardAt = Date.now();
    failure = "";
    document.body.classList.remove("signed-out");
    check();
  }, (error) => {
    if (statusOf(error) === 401) signOut(Boolean(token.get()));
    else failure = sentence(error);
  });
}

/** @param {boolean} wasRefused */
function signOut(wasRefused) {
  watch.abort();
  leavePage();
  token.forget();
  gateway = undefined;
  showLoss("");
  document.body.classList.add("signed-out");
  const input = h("input",
    { id: "token", type: "password", required: true, pattern: "[ -~]+", autocomplete: "off" });
  function signIn() {
    token.set(input.value.trim());
    watchGateway();
  }
  const element = form("card sign-in", signIn,
    h("img", { src: "icon.svg", alt: "", width: 40, height: 40 }),
    h("h1", {}, "Sign in to mbgate"),
    h("p", { class: "hint" },
      "\u201Csudo mbgate setup\u201D prints a token. It is kept until this tab is closed."),
    wasRefused && h("p", { class: "banner bad", role: "alert" }, "The gateway refused the token."),
    field("Token", input), h("button", { class: "primary" }, "Sign in"));
  show({ title: "Sign in", element });
  input.focus();
}

window.addEventListener("hashchange", route);
byId("skip").addEventListener("click", () => byId("page").focus());
byId("sign-out").addEventListener("click", () => signOut(false));
byId("menu").addEventListener("click", () => {
  const isOpen = byId("menu").getAttribute("aria-expanded") === "true";
  byId("menu").setAttribute("aria-expanded", String(!isOpen));
});
byId("open-unit").addEventListener("submit", (event) => {
  event.preventDefault();
  location.hash = `#/unit/${byId("open-unit").querySelector("input")?.valueAsNumber}`;
});
watchGateway();
