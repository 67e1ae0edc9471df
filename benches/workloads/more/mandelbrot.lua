local function escape(cr, ci)
  local zr, zi, n = 0.0, 0.0, 0
  while n ~= 100 and zr * zr + zi * zi <= 4.0 do
    zr, zi, n = zr * zr - zi * zi + cr, 2.0 * zr * zi + ci, n + 1
  end
  return n
end
local sum = 0
for y = 0, 399 do
  for x = 0, 399 do sum = sum + escape(x / 200.0 - 1.5, y / 200.0 - 1.0) end
end
print(sum)
