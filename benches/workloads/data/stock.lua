shop = {orders = 0, shelves = {}}
for i = 0, 299 do shop.shelves[i * 13] = {name = i, counts = {0, 0, 0, 0, 0, 0, 0, 0}, sold = 0} end
local function sell(id, size, amount)
  shop.shelves[id].counts[size + 1] = shop.shelves[id].counts[size + 1] + amount
  shop.shelves[id].sold = shop.shelves[id].sold + 1
  shop.orders = shop.orders + 1
end
local seed = 1
for _ = 1, 800000 do
  sell(13 * (seed % 300), seed % 8, seed % 5)
  seed = seed * 48271 % 2147483647
end
local sum = shop.orders
for _, shelf in pairs(shop.shelves) do sum = sum + shelf.sold * shelf.counts[4] end
print(sum)
