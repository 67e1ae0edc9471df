local function distances(start, n)
  local queue, seen, head, sum = {start}, {[start] = 0}, 1, 0
  while head <= #queue do
    local node = queue[head]
    local distance = seen[node]
    sum = sum + distance
    for k = 1, 3 do
      local next = (node * k * 7 + k) % n
      if not seen[next] then seen[next] = distance + 1; queue[#queue + 1] = next end
    end
    head = head + 1
  end
  return sum
end
local sum = 0
for start = 0, 29 do sum = sum + distances(start, 20011) end
print(sum)
