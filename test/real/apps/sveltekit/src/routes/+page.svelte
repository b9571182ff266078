<script>
export let data;
</script>

<h1>Hello, {data.name}</h1>
