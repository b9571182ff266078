// npm passes a SIGTERM on to the shell that runs a script. Some shells, such as dash, die of it and
// leave their command running, with its port.

/** The script ends in this command, in the foreground. A daemon is meant to outlive its parent. */
const ENDS_IN_BEHTTP = /(?:^|&&|;)\s*(?:\w+=\S*\s+)*"?behttp"?(?:\s(?:[^&;|]|>&)*)?$/;
const CHECK_MS = 250;

// Taken as the program loads, for the shell may be gone by the time that it serves.
const shell = process.ppid;

export function whenScriptIsKilled(quit: () => void): void {
  if (!ENDS_IN_BEHTTP.test(process.env.npm_lifecycle_script ?? '')) return;
  const timer = setInterval(() => {
    if (process.ppid === shell) return;
    clearInterval(timer);
    quit();
  }, CHECK_MS).unref();
}
