// A control for each setting, built from the settings' own declarations.

import { byId, element } from "./dom.js";

const SLIDER_STEPS = 200; // A slider has at least this many steps, each of them a power of ten.

const titleOf = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

export class SettingsPanel {
  #inputs = []; // Pairs of a setting's name and one of its inputs.
  #values = {};
  #unanswered = 0;
  #send;

  /** `send(changes)` returns a promise that says whether the server accepted them. */
  constructor(declarations, send) {
    this.#send = send;
    const switches = element("div", { className: "switches" });
    for (const setting of declarations) {
      const inputs = this.#inputsFor(setting);
      const label = element("label", { htmlFor: `setting-${setting.name}` }, titleOf(setting.name));
      inputs.at(-1).id = label.htmlFor;
      for (const part of [label, ...inputs]) part.title = setting.help;
      this.#inputs.push(...inputs.map((input) => [setting.name, input]));
      if (setting.type === "bool") {
        label.prepend(...inputs);
        switches.append(label);
        if (!switches.isConnected) byId("settings").append(switches);
      } else {
        byId(setting.expert ? "weights" : "settings").append(label, ...inputs);
      }
    }
    const defaults = Object.fromEntries(declarations.map((setting) => [setting.name, setting.default]));
    byId("reset").onclick = () => this.#change(defaults);
  }

  /** Shows the server's values, except in an input that the user is changing. */
  show(values) {
    this.#values = values;
    if (!this.#unanswered) this.#fillIn((input) => !input.dataset.isEdited);
  }

  #fillIn(isIncluded) {
    for (const [name, input] of this.#inputs.filter(([, input]) => isIncluded(input))) {
      input[input.type === "checkbox" ? "checked" : "value"] = this.#values[name] ?? "";
    }
  }

  async #change(changes) {
    this.#unanswered++;
    if (await this.#send(changes)) this.#values = { ...this.#values, ...changes };
    this.#unanswered--;
    this.show(this.#values);
  }

  #inputsFor({ name, type, choices, range, expert }) {
    const control = (tag, properties, read, ...children) => {
      const input = element(tag, properties, ...children);
      const commit = () => this.#change({ [name]: read(input) });
      input.oninput = () => {
        input.dataset.isEdited = "yes";
        if (input.type === "range") commit();
      };
      input.onchange = () => {
        delete input.dataset.isEdited;
        commit();
      };
      return input;
    };
    if (type === "bool") return [control("input", { type: "checkbox" }, (input) => input.checked)];
    if (choices) return [control("select", {}, (input) => input.value, ...choices.map((text) => new Option(text)))];
    if (!range)
      return [control("input", { type: "text", placeholder: "as the source" }, (input) => input.value || null)];
    const [min, max] = range;
    const readNumber = (input) => (input.value === "" ? null : Number(input.value));
    const step = expert ? "any" : Math.max(10 ** Math.floor(Math.log10((max - min) / SLIDER_STEPS)), 0.01);
    const number = control("input", { type: "number", min, max, step }, readNumber);
    if (expert) return [number];
    return [
      control("input", { type: "range", min, max, step, ariaLabel: `${titleOf(name)} slider` }, readNumber),
      number,
    ];
  }
}
