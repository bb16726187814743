"""The words that headers are made of. A role combines them, so one entry here serves every header that has the word."""

_SYNONYMS = {
    "latitude": "lat latitud breitengrad breite breedtegraad latitudine",
    "longitude": "lon lng long longitud langengrad laengengrad lengtegraad longitudine",
    "coordinate": "coord coordinates koordinaten coordenadas gps geo geolocation position pos",
    "start": "begin beginning begins from open opens opening earliest early ready after lower von ab beginn debut "
    "inicio desde",
    "end": "to until till close closes closing latest late due deadline before by finish upper bis ende fin hasta",
    "window": "tw slot timeslot timeframe interval range zeitfenster creneau ventana horario",
    "time": "zeit heure hora tiempo temps",
    "duration": "dur dauer duree duracion",
    "service": "svc serv servicing dwell unload unloading offload offloading handling servicio",
    "quantity": "qty quantities amount menge anzahl quantite cantidad",
    "demand": "dem requirement need bedarf nachfrage demande demanda",
    "weight": "wt wgt mass gewicht poids peso",
    "volume": "vol cube volumen",
    "capacity": "cap capacities payload kapazitat kapazitaet nutzlast capacite capacidad throughput",
    "max": "maximum maximal limit longest",
    "min": "minimum minimal",
    "cost": "costs kosten cout costo coste expense fee charge",
    "price": "preis prix precio",
    "distance": "dist mileage entfernung distanz distancia",
    "speed": "velocity geschwindigkeit vitesse velocidad",
    "count": "num nb nr number no",
    "id": "identifier ref reference key idx index",
    "name": "nom nombre naam bezeichnung",
    "vehicle": "veh truck lorry lorries van car courier fahrzeug vehicule vehiculo lkw",
    "customer": "cust client consignee recipient kunde kunden cliente",
    "store": "shop outlet branch branches retailer filiale tienda",
    "facility": "facilities site plant factory factories candidate standort",
    "depot": "warehouse hub dc lager almacen entrepot",
    "product": "item article sku artikel produit producto",
    "delivery": "deliveries deliver drop dropoff lieferung livraison entrega",
    "pickup": "pick collect collection backhaul abholung",
    "departure": "depart departs leave leaves abfahrt",
    "average": "avg mean",
    "skill": "qualification capability capabilities equipment",
    "setting": "parameter param config configuration option rule constraint assumption",
}
CANONICAL = {word: meaning for meaning, words in _SYNONYMS.items() for word in (meaning, *words.split())}


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# They may stand in any header without changing what it holds.
FILLERS = _words(
    "today the of at in for a an per is has up value total average required requested estimated est expected preferred "
    "allowed approx daily weekly monthly annual yearly gross net deg degree decimal wgs84 wgs dd data list table info"
)
# They state a rule. Beside a role's own words they make it another role, and a column that has one is not left out quietly.
RULE_WORDS = _words(
    "start end window duration service demand weight volume capacity max min cost price distance speed quantity "
    "pickup departure skill priority penalty reward profit prize break lunch shift load release mandatory must "
    "restriction forbidden radius budget precedence predecessor incompatible refrigerated chilled frozen hazardous "
    "hazmat overtime supply stock margin discount toll available availability appointment cutoff setup fixed"
)
# They make a column a label, a code or a record of the past.
BOOKKEEPING = _words(
    "id name code class level type category rank ratio share status center centre group description comment note "
    "email mail phone telephone tel mobile fax zip postcode postal plz pin pincode url website actual previous last created "
    "updated modified placed invoice year eta row sequence seq unit uom currency"
)
