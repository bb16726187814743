const map = AgileoptMap.show(document.getElementById("map"), data.map, { tiles: data.tiles });
