// Next.js goes on after an uncaught exception, so it takes an exit to crash it.
export function GET() {
  setTimeout(() => process.exit(1), 100);
  return new Response();
}
