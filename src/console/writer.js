// One unit's writes. They go one at a time, in the order of the clicks. A stop goes at once, and
// drops those that still wait, so that none runs after it.

import { send, statusOf } from "./api.js";
import { ask, toast } from "./dialogs.js";
import { h } from "./dom.js";
import { sentence, unitName } from "./words.js";

/** A write that has waited this long is no longer what the user expects. */
const WAIT_MAX_MS = 15000;

/** @typedef {{label: string, motor?: string}} Subject */

export class Writer {
  /**
   * @param {Unit} unit
   * @param {boolean} allowed
   */
  constructor(unit, allowed) {
    this.unit = unit;
    this.allowed = allowed;
    this.stops = 0;
    /** This says why the gateway would now refuse all but a stop, or is empty. */
    this.bar = "";
    /** @type {Promise<unknown>} */
    this.last = Promise.resolve();
  }

  /**
   * A listed owner takes control by asking, unless a higher one has it.
   * @param {DeviceStatus["control"] | undefined} control
   */
  noteControl(control) {
    const rank = this.unit.owner_rank ?? Infinity;
    if (control?.holder && rank > (control.holder_rank ?? 0)) {
      this.bar = `${control.holder} has control, and others can only stop the device`;
    } else if (control?.on_owner_lost_pending && rank === Infinity) {
      this.bar = "others can only stop the device until on_owner_lost has got through";
    } else {
      this.bar = "";
    }
  }

  /**
   * True if this would be refused, so that no confirmation should be asked for. The user is told.
   * @param {Subject} subject
   */
  refusesStart({ label, motor }) {
    if (!this.bar || motor !== "start") return false;
    toast(`${unitName(this.unit)}, ${label}: not sent, as ${this.bar}.`, "bad");
    return true;
  }

  /** A dialog shows this if only the gateway can tell whether its write is a stop. */
  barWarning() {
    return this.bar !== "" &&
      h("p", { class: "banner bad" }, `This will be refused unless it is a stop: ${this.bar}.`);
  }

  /**
   * True if the device confirmed it. The user is told either way.
   * @param {Subject} subject
   * @param {"PUT" | "POST"} method
   * @param {string} path Below the unit's.
   * @param {object} body
   * @returns {Promise<boolean>}
   */
  async write(subject, method, path, body) {
    const name = `${unitName(this.unit)}, ${subject.label}`;
    const isStop = subject.motor === "stop";
    const stops = isStop ? ++this.stops : this.stops;
    const clickedAt = Date.now();
    const result = (isStop ? Promise.resolve() : this.last).then(() => {
      if (!isStop && stops !== this.stops) throw new Error("not sent, as a stop came after it");
      if (Date.now() - clickedAt > WAIT_MAX_MS) throw new Error("not sent, as it waited too long");
      return this.deliver(method, `units/${this.unit.unit}/${path}`, body);
    });
    this.last = result.catch(() => false);
    try {
      const done = await result;
      if (done) toast(`${name}: done.`, "good");
      return done;
    } catch (error) {
      toast(`${name}: failed. ${sentence(error)}`, "bad");
      return false;
    }
  }

  /**
   * @param {Point} point
   * @param {Value} value
   */
  writePoint(point, value) {
    return this.write(point, "PUT", `points/${point.name}`, { value });
  }

  /**
   * @private
   * @param {"PUT" | "POST"} method
   * @param {string} path
   * @param {object} body
   */
  async deliver(method, path, body) {
    try {
      await send(method, `${path}?others=keep`, body);
    } catch (error) {
      if (statusOf(error) !== 409) throw error;
      const title = `${unitName(this.unit)}: switch the other outputs off?`;
      const agreed = await ask(title, "Switch the others off", h("p", {},
        "This output is written together with others that cannot be read back, and the gateway " +
        "does not know which are on. Going on switches all of the others off."));
      if (!agreed) return false;
      await send(method, `${path}?others=off`, body);
    }
    return true;
  }
}
