heap, size = {}, 0
for i = 0, 49999 do heap[i] = 0 end
local function add(item)
  local at = size
  while at > 0 and item < heap[(at - 1) // 2] do
    local parent = (at - 1) // 2
    heap[at], at = heap[parent], parent
  end
  heap[at] = item
  size = size + 1
end
local function remove_least()
  size = size - 1
  local least, item, at = heap[0], heap[size], 0
  while true do
    local child = 2 * at + 1
    if child + 1 < size and heap[child + 1] < heap[child] then child = child + 1 end
    if child >= size or heap[child] >= item then break end
    heap[at], at = heap[child], child
  end
  heap[at] = item
  return least
end
local seed, sum = 1, 0
for _ = 1, 4 do
  while size < 50000 do seed = seed * 48271 % 2147483647; add(seed) end
  while size > 0 do sum = (sum * 31 + remove_least()) % 1000003 end
end
print(sum)
