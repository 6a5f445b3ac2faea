// A canvas to draw on, by pointer or keyboard, which gives its picture at the model's size.

const SIDE = 280;
const MOVES = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Pad {
  /** `canvas` shows the picture and the keyboard's pen. `onEnter` is called for that key. */
  constructor(canvas, { width, height }, onEnter) {
    // A whole number of dots to a pixel lets a picture of the model's size pass through unchanged.
    const zoom = Math.ceil(SIDE / Math.max(width, height));
    [canvas.width, canvas.height] = [width * zoom, height * zoom];
    const sheet = new OffscreenCanvas(canvas.width, canvas.height);
    const ink = sheet.getContext("2d", { willReadFrequently: true });
    const side = Math.min(canvas.width, canvas.height);
    Object.assign(ink, { lineWidth: side / 12, lineCap: "round" });
    Object.assign(this, { canvas, width, height, zoom, sheet, ink });
    this.pen = { at: [canvas.width / 2, canvas.height / 2], isDown: false, isShown: false };
    this.#listen(side / 14, onEnter);
    this.clear();
  }

  #listen(step, onEnter) {
    const { canvas, pen } = this;
    const place = ({ offsetX, offsetY }) =>
      [offsetX, offsetY].map((offset) => (offset * canvas.width) / canvas.clientWidth);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      Object.assign(pen, { at: place(event), isDown: true, isShown: false });
      this.#move(pen.at);
    };
    canvas.onpointermove = (event) =>
      canvas.hasPointerCapture(event.pointerId) && this.#move(place(event));
    canvas.onpointerup = canvas.onpointercancel = () => (pen.isDown = false);
    canvas.onfocus = canvas.onblur = () => {
      pen.isShown = canvas.matches(":focus-visible");
      this.#show();
    };
    canvas.onkeydown = (event) => {
      if (event.key === "Enter") return onEnter();
      if (event.key !== " " && !MOVES[event.key]) return;
      event.preventDefault();
      Object.assign(pen, { isDown: pen.isDown !== (event.key === " "), isShown: true });
      const [move, limits] = [MOVES[event.key] ?? [0, 0], [canvas.width, canvas.height]];
      this.#move(pen.at.map((at, i) => Math.min(Math.max(at + move[i] * step, 0), limits[i])));
    };
  }

  #move(to) {
    if (this.pen.isDown) {
      this.ink.beginPath();
      this.ink.moveTo(...this.pen.at);
      // A line of no length would leave no dot.
      this.ink.lineTo(to[0] + 0.01, to[1]);
      this.ink.stroke();
    }
    this.pen.at = to;
    this.#show();
  }

  #show() {
    const screen = this.canvas.getContext("2d");
    screen.drawImage(this.sheet, 0, 0);
    if (!this.pen.isShown) return;
    Object.assign(screen, { strokeStyle: "#3b82f6", lineWidth: 3 });
    screen.beginPath();
    screen.arc(...this.pen.at, this.ink.lineWidth / 2, 0, 2 * Math.PI);
    screen.stroke();
  }

  #fill(colour, operation) {
    Object.assign(this.ink, { fillStyle: colour, globalCompositeOperation: operation });
    this.ink.fillRect(0, 0, this.sheet.width, this.sheet.height);
    this.ink.globalCompositeOperation = "source-over";
    this.#show();
  }

  clear() {
    this.pen.isDown = false;
    this.ink.strokeStyle = "#ffffff";
    this.#fill("#000", "source-over");
  }

  invert() {
    this.ink.strokeStyle = this.ink.strokeStyle === "#ffffff" ? "#000000" : "#ffffff";
    this.#fill("#fff", "difference");
  }

  /** Shows the middle of an image file. */
  async load(file) {
    const image = await createImageBitmap(file, { colorSpaceConversion: "none" });
    const { width, height } = this.sheet;
    const scale = Math.max(width / image.width, height / image.height);
    const [across, down] = [image.width * scale, image.height * scale];
    this.clear();
    this.ink.imageSmoothingEnabled = image.width !== this.width || image.height !== this.height;
    this.ink.imageSmoothingQuality = "high";
    this.ink.drawImage(image, (width - across) / 2, (height - down) / 2, across, down);
    this.#show();
  }

  /** The picture at the model's size. Each pixel is the mean of its dots. */
  picture() {
    const { width, height, zoom, sheet } = this;
    const dots = this.ink.getImageData(0, 0, sheet.width, sheet.height).data;
    const sums = new Uint32Array(4 * width * height);
    dots.forEach((value, at) => {
      const [row, column] = [(at >> 2) / sheet.width, (at >> 2) % sheet.width];
      sums[4 * (Math.floor(row / zoom) * width + Math.floor(column / zoom)) + (at & 3)] += value;
    });
    return new ImageData(Uint8ClampedArray.from(sums, (sum) => sum / zoom ** 2), width, height);
  }
}
