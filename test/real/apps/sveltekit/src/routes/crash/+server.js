export function GET() {
  setTimeout(() => {
    throw new Error('a crash on request');
  });
  return new Response();
}
