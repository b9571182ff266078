/** A promise with its `resolve`, for a test to wait for a handler or a handler for a test. */
export function gate() {
  let resolve;
  const promise = new Promise((settle) => {
    resolve = settle;
  });
  return Object.assign(promise, { resolve });
}
