"""The contact between a page and its browser.

A local cluster's scheduler freezes or dies with its driver. So it is the browser that counts the
age of the figures, and says when contact was lost.
"""

from typing import Any

from bokeh import events, models

_STALE_SECONDS = 5
_MOST_UNANSWERED = 20  # beats, after which a browser is taken to be asleep
_WATCH = """
const notice = document.createElement("div");
notice.setAttribute("role", "status");
notice.style.cssText = "margin:4px 0 8px;padding:8px 12px;font-size:14px;border-left:4px solid";
document.querySelector(".content").prepend(notice);
let heard = Date.now();

function show() {
  const [, state, age, silence] = pulse.tags, since = (Date.now() - heard) / 1000;
  const when = new Date(heard - 1000 * silence).toLocaleString();
  const old = `These figures are ${Math.round(age + since).toLocaleString("en")} s old.`;
  const isLive = state == "live", isCut = window.pdesIsCut;
  const isLost = state == "lost" || (isLive && isCut);
  const isSilent = isLive && silence + since > limit, isStale = isLive && age + since > limit;
  notice.textContent =
    isLost ? `Contact with the run was lost at ${when}. The figures are from before then.`
    : isSilent ? `The run's driver has not answered since ${when}. ${old}`
    : isStale ? old
    : isCut ? "The cluster has closed or is out of reach, so this page will not change."
    : "";
  notice.hidden = !notice.textContent;
  notice.style.background = isLost ? "#fdecea" : isLive ? "#fff4e0" : "#eef0f3";
  notice.style.borderColor = isLost ? "#c62828" : isLive ? "#b26a00" : "#999";
  // These reach into Bokeh's shadow trees, where views.of_run uses them.
  const style = document.body.style, isUnknown = isLive && (isLost || isSilent);
  style.setProperty("--pdes-status", isUnknown ? "none" : "");
  style.setProperty("--pdes-colour", isUnknown ? "#999" : "");
  style.setProperty("--pdes-rate", isUnknown || isStale ? "none" : "");
}

function answer() {
  heard = Date.now();
  echo.tags = [pulse.tags[0]];
  show();
}

pulse.properties.tags.change.connect(answer);
setInterval(show, 500);
answer();
"""


class Contact:
    """Sends beats to a browser, which answers each once it has all that was sent before."""

    def __init__(self, document: Any) -> None:
        self._context, self._beats = document.session_context, 0
        self._pulse = models.Spacer(visible=False, tags=[0, "none", 0, 0])
        self._echo = models.Spacer(visible=False, tags=[0])
        self.models = self._pulse, self._echo
        names = {"pulse": self._pulse, "echo": self._echo, "limit": _STALE_SECONDS}
        document.js_on_event(events.DocumentReady, models.CustomJS(args=names, code=_WATCH))
        document.js_on_event(events.ConnectionLost, models.CustomJS(code="window.pdesIsCut = true"))
        if config := getattr(document, "config", None):  # From Bokeh 3.8 on.
            # The next local cluster has the same port, and its page would replace this one.
            config.reconnect_session, config.notifications = False, None

    @property
    def is_connected(self) -> bool:
        session = self._context.session
        return bool(session and session.connection_count)

    @property
    def is_asleep(self) -> bool:
        return not self.has_answered(self._beats - _MOST_UNANSWERED)

    def has_answered(self, beat: int) -> bool:
        return bool(self._echo.tags[0] >= beat)

    def beat(self, state: str, age: float = 0.0, silence: float = 0.0) -> int:
        """Tell of the run on show, and give the beat's number.

        `state` is "live", "over", "lost" or "none". `age` is the seconds since its picture
        changed, and `silence` those since its driver was heard.
        """
        self._beats += 1
        self._pulse.tags = [self._beats, state, age, silence]
        return self._beats
