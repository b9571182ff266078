-- Arguments: pipelining, method, body, how many files to ask for at random, then header lines. Prints the result as JSON.
init = function(args)
  wrk.method = args[2]
  if args[3] ~= "" then wrk.body = args[3] end
  for index = 5, #args do
    local name, value = args[index]:match("^([^:]+): (.*)$")
    wrk.headers[name] = value
  end
  -- Without a `request` function wrk never calls Lua while it runs, which spares its core.
  if args[1] ~= "1" then
    local batch = string.rep(wrk.format(), tonumber(args[1]))
    request = function() return batch end
  elseif args[4] ~= "0" then
    local requests = {}
    for number = 1, tonumber(args[4]) do
      requests[number] = wrk.format(nil, string.format("/site/%d/%d.bin", number % 100, number))
    end
    math.randomseed(os.time())
    request = function() return requests[math.random(#requests)] end
  end
end

done = function(summary, latency)
  local errors = summary.errors
  io.write(string.format('{"requests":%d,"seconds":%f,"p99":%f,"failures":%d,"closes":%d}\n',
    summary.requests, summary.duration / 1e6, latency:percentile(99) / 1e3,
    errors.connect + errors.write + errors.status + errors.timeout, errors.read))
end
