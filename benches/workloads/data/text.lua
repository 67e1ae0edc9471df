local pieces = {}
for i = 0, 149999 do pieces[#pieces + 1] = "item " .. i .. ", " end
local text, count = table.concat(pieces), 0
for i = 1, #text do
  if text:sub(i, i) == "7" then count = count + 1 end
end
print(count)
