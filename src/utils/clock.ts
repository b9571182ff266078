let date: string | undefined;

/** The value for a Date header. It is the same string until the second is over. */
export function currentDate(): string {
  if (date !== undefined) return date;
  const now = new Date();
  date = now.toUTCString();
  setTimeout(() => (date = undefined), 1000 - now.getMilliseconds()).unref();
  return date;
}
