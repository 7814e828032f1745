// A control for each setting, built from the settings' own declarations.

import { byId, element, showError } from "./dom.js";
import { noteRefusal } from "./server.js";

const SLIDER_STEPS = 200; // A slider has at least this many steps, each of them a power of ten.

const titleOf = (name) => name[0].toUpperCase() + name.slice(1).replaceAll("_", " ");

/** The number in a text, which may have a decimal comma. It is NaN for "1,000", which could mean two things. */
function numberIn(text) {
  return /^\s*$|^\s*[1-9]\d{0,2},\d{3}\s*$/.test(text) ? Number.NaN : Number(text.replace(",", "."));
}

export class SettingsPanel {
  #inputs = []; // Pairs of a setting's name and one of its inputs.
  #values = {};
  #unanswered = 0;
  #gesture = null; // It names the drag of a slider, all of whose changes are undone as one.
  #send;

  /** `send(changes, gesture)` returns a promise that says whether the server accepted them. */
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
    if (this.#unanswered) return;
    for (const [name, input] of this.#inputs.filter(([, input]) => !input.dataset.isEdited)) {
      input[input.type === "checkbox" ? "checked" : "value"] = values[name] ?? "";
    }
  }

  async #change(changes) {
    this.#unanswered++;
    if (await this.#send(changes, this.#gesture)) this.#values = { ...this.#values, ...changes };
    this.#unanswered--;
    this.show(this.#values);
  }

  #inputsFor({ name, type, choices, range, expert }) {
    const commit = (value) => this.#change({ [name]: value });
    if (type === "bool")
      return [element("input", { type: "checkbox", onchange: ({ target }) => commit(target.checked) })];
    if (choices) {
      const options = choices.map((text) => new Option(text));
      return [element("select", { onchange: ({ target }) => commit(target.value) }, ...options)];
    }
    if (!range) return [this.#textBox({ placeholder: "not set", className: "wide" }, (text) => commit(text || null))];
    const [min, max] = range;
    const number = this.#textBox({ inputMode: "decimal" }, (text) => {
      if (min <= numberIn(text) && numberIn(text) <= max) return commit(numberIn(text));
      noteRefusal();
      showError(`${titleOf(name)} needs a number from ${min} to ${max}, so it stays at ${this.#values[name]}.`);
    });
    if (expert) return [number];
    const step = Math.max(10 ** Math.floor(Math.log10((max - min) / SLIDER_STEPS)), 0.01);
    const slider = element("input", { type: "range", min, max, step, ariaLabel: `${titleOf(name)} slider` });
    slider.oninput = () => {
      this.#gesture ??= crypto.randomUUID();
      commit(Number(slider.value));
    };
    slider.onchange = slider.onblur = () => {
      this.#gesture = null;
    };
    return [slider, number];
  }

  /** A box whose text is confirmed when it loses the focus. From then on it shows the value that is in force. */
  #textBox(properties, confirm) {
    const box = element("input", { type: "text", autocomplete: "off", ...properties });
    box.oninput = () => {
      box.dataset.isEdited = "yes";
    };
    box.onblur = () => {
      if (!box.dataset.isEdited) return;
      delete box.dataset.isEdited;
      confirm(box.value);
      this.show(this.#values);
    };
    return box;
  }
}
