import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { HighlightStyle, StreamLanguage, bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { setDiagnostics } from "@codemirror/lint";
import { StateEffect, StateField } from "@codemirror/state";
import { Decoration, EditorView, keymap, lineNumbers } from "@codemirror/view";
import { tags } from "@lezer/highlight";

const FORMS = /^(def\S*|lambda|let\*?|letrec|if|cond|when|unless|while|for|match|begin|and|or|set!|try|catch|speculate|transaction|import)$/;

const lisp = StreamLanguage.define({
  startState: () => ({ depth: 0, isInString: false, comments: 0 }),
  token(stream, state) {
    if (!state.isInString && stream.match("#|")) {
      state.comments++;
      return "comment";
    }
    if (state.comments > 0) {
      if (stream.match("|#")) state.comments--;
      else stream.next();
      return "comment";
    }
    if (state.isInString || stream.eat('"')) {
      stream.match(/^(\\.?|[^"\\])*/);
      state.isInString = !stream.eat('"');
      return "string";
    }
    if (stream.match(/^;.*/)) return "comment";
    if (stream.match(/^#\\.\w*/)) return "string";
    const word = stream.match(/^[^\s()[\]{}"';`,]+/)?.[0];
    if (word) return FORMS.test(word) ? "keyword" : /^(:|-?\d|T$)/.test(word) ? "atom" : null;
    const sign = stream.next();
    state.depth = Math.max(0, state.depth + "([{".includes(sign) - ")]}".includes(sign));
    return "bracket";
  },
  indent: (state) => (state.isInString ? 0 : 2 * state.depth),
  languageData: { commentTokens: { line: ";;" } },
});

const colours = HighlightStyle.define([
  { tag: tags.keyword, color: "var(--keyword)" },
  { tag: tags.atom, color: "var(--literal)" },
  { tag: tags.string, color: "var(--added)" },
  { tag: [tags.comment, tags.bracket], color: "var(--faint)" },
]);

const setMark = StateEffect.define();
const mark = StateField.define({
  create: () => Decoration.none,
  update: (marks, { effects, docChanged }) =>
    effects.find((effect) => effect.is(setMark))?.value ?? (docChanged ? Decoration.none : marks),
  provide: (field) => EditorView.decorations.from(field),
});

/** The program's text. Tab is not bound, so that it moves on to the next control. */
export class Editor {
  #view;

  constructor(parent, { onEdit, onRun }) {
    const extensions = [
      keymap.of([{ key: "Mod-Enter", run: () => (onRun(), true) }, ...defaultKeymap, ...historyKeymap]),
      [history(), lineNumbers(), bracketMatching(), lisp, syntaxHighlighting(colours), mark],
      EditorView.contentAttributes.of({ "aria-label": "Program" }),
      EditorView.updateListener.of(({ docChanged }) => docChanged && onEdit()),
    ];
    this.#view = new EditorView({ parent, extensions });
  }

  get text() {
    return this.#view.state.doc.toString();
  }

  set text(insert) {
    this.#view.dispatch({ changes: { from: 0, to: this.#view.state.doc.length, insert } });
  }

  #clamp({ from, to }) {
    const { length } = this.#view.state.doc;
    return { from: Math.min(from, length), to: Math.min(to, length) };
  }

  /** Marks the expression that is next, and scrolls the editor but not the page to it. */
  mark(place) {
    const { from, to } = this.#clamp(place ?? { from: 0, to: 0 });
    const ranges = from < to ? [Decoration.mark({ class: "current" }).range(from, to)] : [];
    this.#view.dispatch({ effects: setMark.of(Decoration.set(ranges)) });
    const { scrollDOM } = this.#view;
    const top = this.#view.lineBlockAt(from).top - scrollDOM.scrollTop;
    if (place && (top < 0 || top > scrollDOM.clientHeight - 40)) scrollDOM.scrollTop += top - scrollDOM.clientHeight / 2;
  }

  underline(error) {
    const diagnostics = error?.place ? [{ ...this.#clamp(error.place), severity: "error", message: error.message }] : [];
    this.#view.dispatch(setDiagnostics(this.#view.state, diagnostics));
  }
}
