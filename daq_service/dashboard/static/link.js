// The connection to the dashboard's server, and what it has told of each rig.

const RETRY_MS = 1000;
const SILENT_S = 8;
export const TREND_S = 300;

// The wall clock, since performance.now() stands still while a phone sleeps. A step back only makes data look stale.
export const now = () => Date.now() / 1000;
const since = (time) => Math.abs(now() - time);

/** Each part that the server sends, such as `health` or `closures`, becomes a property. */
class Rig {
  #heard = new Map();
  trend = []; // [time on the server's clock, live values], since a busy browser reads its frames late
  clockOffset = 0;

  constructor(name) {
    this.name = name;
  }

  get serverTime() {
    return now() + this.clockOffset;
  }

  take(part, age, value) {
    this.#heard.set(part, now() - age);
    this[part] = part === "trend" ? this.#longerTrend(value) : value;
  }

  #longerTrend(rows) {
    const { serverTime } = this;
    const kept = this.trend.filter(([time]) => serverTime - time <= TREND_S);
    return [...kept, ...rows.map(([ago, values]) => [serverTime - ago, values])];
  }

  /** Return the seconds since the server heard of a part. The rig's own clock may be wrong, so it is not used. */
  age(part) {
    return since(this.#heard.get(part) ?? -Infinity);
  }
}

export class Link {
  rigs = new Map();
  frame = null; // the newest, or null while the server is out of reach
  failed = false;
  #socket = null;
  #heardAt = 0;
  #onChange;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#connect();
    setInterval(() => this.#watch(), RETRY_MS);
  }

  #connect() {
    const address = new URL(`feed${location.search}`, location.href);
    address.protocol = address.protocol.replace("http", "ws");
    this.#heardAt = now();
    this.#socket = new WebSocket(address);
    this.#socket.onmessage = (event) => this.#take(JSON.parse(event.data));
    this.#socket.onclose = () => this.#drop();
  }

  #take(frame) {
    this.rigs = new Map(frame.rigs.map((name) => [name, (this.frame && this.rigs.get(name)) || new Rig(name)]));
    for (const rig of this.rigs.values()) rig.clockOffset = frame.clock_s - now();
    for (const [name, part, age, value] of frame.updates) this.rigs.get(name).take(part, age, value);
    this.frame = frame;
    this.inView = frame.in_view;
    try {
      this.#onChange();
    } finally {
      this.#heardAt = now();
      this.#socket.send("next");
    }
  }

  #drop() {
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = this.frame = null;
    this.failed = true;
    this.#onChange();
    // A server that came back with another token refuses the socket for good, and only a request can tell.
    fetch("./", { method: "HEAD" }).then(
      (response) => response.status === 401 && location.reload(),
      () => {},
    );
  }

  #watch() {
    if (!this.#socket) this.#connect();
    else if (since(this.#heardAt) > SILENT_S) this.#drop();
    this.#onChange();
  }
}
