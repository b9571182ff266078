export default async function Page({ searchParams }) {
  return <h1>{`Hello, ${(await searchParams).name}`}</h1>;
}
