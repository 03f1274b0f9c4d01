/** The star in the name of a Go method, such as `main.(*Server).Close`, does not make a pattern of it. */
export function isGlob(pattern: string): boolean {
  return /[*?[]/.test(pattern.replace(/\.\(\*\w+\)\./g, ''));
}

export type Step = '*' | ((character: string) => boolean);

function characterClass(body: string): Step {
  const negated = /^[!^]/.test(body);
  const ranges = [...body.slice(negated ? 1 : 0).matchAll(/(.)(?:-(.))?/gs)];
  return (character) => negated !== ranges.some(([, low, high]) => character >= low && character <= (high ?? low));
}

export function stepsOf(pattern: string): Step[] {
  return [...pattern.matchAll(/\[([!^]?.[^\]]*)\]|\\(.)|./gs)].map(([token, members, escaped]): Step => {
    if (members !== undefined) return characterClass(members);
    if (token === '*') return '*';
    if (token === '?') return () => true;
    return (character) => character === (escaped ?? token);
  });
}

/** A matcher for `*`, `?` and `[a-z]`. It goes back only to the latest star, so no pattern takes exponential time. */
export function globMatcher(pattern: string): (text: string) => boolean {
  const steps = stepsOf(pattern);
  return (text) => {
    let step = 0;
    let star = -1;
    let starAt = 0;
    for (let at = 0; at < text.length;) {
      const current = steps.at(step);
      if (current === '*') {
        star = step++;
        starAt = at;
      } else if (current?.(text[at])) {
        step++;
        at++;
      } else if (star >= 0) {
        step = star + 1;
        at = ++starAt;
      } else {
        return false;
      }
    }
    return steps.slice(step).every((rest) => rest === '*');
  };
}
