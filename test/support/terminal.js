const { until } = require('./wait');

/** A person at a terminal. `heard` gives all that it has shown so far. */
function person(heard, write, deadline) {
  let seen = 0;
  const self = {
    /** Gives what was shown since the last call, up to the end of `pattern`. */
    async sees(pattern) {
      const match = await until(`${pattern} is shown`, () => pattern.exec(heard().slice(seen)), deadline).catch(
        (error) => {
          throw new Error(`${error.message}, after:\n${heard().slice(seen).slice(-3000)}`);
        },
      );
      seen += match.index + match[0].length;
      return match.input.slice(0, match.index + match[0].length);
    },
    async types(text, pattern = /tidegate> /) {
      await write(text);
      return self.sees(pattern);
    },
  };
  return self;
}

module.exports = { person };
