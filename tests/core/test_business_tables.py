"""Tables as businesses keep them: in their language, joined by ids, with bare matrices, and again each week."""

import json
import tomllib

import numpy as np
import pytest

import agileopt
from agileopt import InputError, Session
from agileopt.files.sources.source import Upload
from tests.helpers import ROOT

BUDGET = {"runs": 1, "steps": 200}
# The stops' table and its headers, a depot, the fleet's table and its headers, and yes and no.
LANGUAGES = {
    "es": "clientes;Nombre,Latitud,Longitud,Peso (kg),Tiempo de servicio (min),Hora de inicio,Hora de fin;Almacén;"
    "vehículos;Vehículo,Carga máxima (toneladas),Disponible;Sí,No",
    "pt": "entregas;Nome,Latitude,Longitude,Peso (kg),Tempo de serviço (minutos),Início da janela,Fim da janela;Depósito;"
    "frota;Matrícula,Capacidade (t),Disponível;Sim,Não",
    "fr": "clients;Nom,Latitude,Longitude,Poids (kg),Durée de service (min),Heure de début,Heure de fin;Entrepôt;"
    "véhicules;Véhicule,Capacité (t),Disponible;Oui,Non",
    "de": "Kunden;Name,Breitengrad,Längengrad,Gewicht (kg),Servicezeit (Minuten),Zeitfenster von,Zeitfenster bis;Lager;"
    "Fahrzeuge;Kennzeichen,Nutzlast (t),Verfuegbar;ja,nein",
    "it": "clienti;Nome,Latitudine,Longitudine,Peso (kg),Tempo di servizio (minuti),Ora inizio,Ora fine;Deposito;"
    "veicoli;Targa,Portata (t),Disponibile;Sì,No",
    "nl": "klanten;Naam,Breedtegraad,Lengtegraad,Gewicht (kg),Servicetijd (min),Begintijd,Eindtijd;Magazijn;"
    "voertuigen;Kenteken,Laadvermogen (t),Beschikbaar;ja,nee",
    "pl": "klienci;Nazwa,Szerokość geograficzna,Długość geograficzna,Waga (kg),Czas obsługi (min),Godzina od,Koniec;Magazyn;"
    "pojazdy;Pojazd,Ładowność (t),Dostępny;tak,nie",
    "tr": "müşteriler;Müşteri Adı,Enlem,Boylam,Ağırlık (kg),Servis Süresi (dk),Başlangıç Saati,Bitiş Saati;Depo;"
    "araçlar;Plaka,Kapasite (ton),Müsait;Evet,Hayır",
    "id": "pelanggan;Nama,Lintang,Bujur,Berat (kg),Waktu Pelayanan (menit),Jam Buka,Jam Tutup;Gudang;"
    "kendaraan;Kendaraan,Kapasitas (ton),Tersedia;Ya,Tidak",
    "ru": "клиенты;Название,Широта,Долгота,Вес (кг),Время обслуживания (мин),Начало,Окончание;Склад;"
    "машины;Машина,Грузоподъёмность (т),Доступна;Да,Нет",
    "zh": "客户;客户名称,纬度,经度,需求量kg,服务时间(分钟),最早时间,最晚时间;配送中心;车辆;车牌,载重量（吨）,是否可用;是,否",
    "ja": "配送先;名称,緯度,経度,重量(kg),作業時間(分),開始時刻,終了時刻;倉庫;車両;車両名,最大積載量(トン),使用可;はい,いいえ",
}


def files(**tables):
    return [Upload(f"{name}.csv", text.encode()) for name, text in tables.items()]


def read(problem="vrp", options=None, **tables):
    return agileopt.read(problem, files(**tables), **(options or {}))


def document(instance):
    return Session(instance).to_dict()["instance"]


def day_in(words):
    stops, headers, depot, fleet, own, answers = words.split(";")
    rows = f"{depot},41,2,,,,\nA,41.1,2,700,5,9:00,10:00\nB,41.2,2,600,7,9:30,12:00\n"
    yes, no = answers.split(",")
    return agileopt.read("vrp", files(**{stops: f"{headers}\n{rows}", fleet: f"{own}\nV1,1.5,{yes}\nV2,2,{no}\n"}))


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_day_in_another_language_is_the_english_one(language):
    depot = LANGUAGES[language].split(";")[2]
    english = (
        f"stops;Name,Lat,Lon,Weight (kg),Service (min),From,Until;{depot};fleet;Name,Capacity (t),Available;yes,no"
    )
    instance = day_in(LANGUAGES[language])
    assert (document(instance), instance.warnings) == (document(day_in(english)), ())


def test_each_language_has_a_file_and_no_two_differ_on_yes_and_no():
    languages = {
        path.stem: tomllib.loads(path.read_text("utf-8")) for path in (ROOT / "core/files/text/languages").iterdir()
    }
    yes, no = ({word for one in languages.values() for word in one[key].split(", ")} for key in ("yes", "no"))
    assert languages.keys() == {"en", *LANGUAGES} and yes.isdisjoint(no)


STOPS = "name,x,y,demand\ndepot,0,0,0\nA,3,0,4\nB,3,4,4\n"


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"fleet": "name,capacity,käytössä\nV1,9,yes\nV2,9,no\n"}, ['"käytössä"', "may be the availability"]),
        ({"fleet": "name,kantavuus\nV1,5\nV2,7\n"}, ['"kantavuus"', "capacity"]),
        ({"settings": "Setting,Value\n,100\nSpeed,2\n"}, ["row 2", '"100" has no name']),
        ({"stops": "scenario,name,x,y\nlow,depot,0,0\nlow,A,1,0\nhigh,A,1,0\n"}, ["scenarios repeat"]),
        ({"stops": "name,x,y,window\ndepot,0,0,\nA,1,0,Mon 9:00-10:00\nB,1,0,Tue 9:00-10:00\n"}, ["several days"]),
    ],
)
def test_doubt_is_a_warning(tables, words):
    warnings = read(**{"stops": STOPS, **tables}).warnings
    assert any(all(word in text for word in words) for text in warnings), warnings


def test_a_day_that_passes_its_limit_only_by_its_first_loading_is_warned_of():
    nodes = [{"x": 0, "y": 0, "service_time": 5}, {"x": 4, "y": 0}]
    found = [
        agileopt.solve(agileopt.read("vrp", {"nodes": nodes, "max_shift": limit}), **BUDGET).warnings
        for limit in (10, 13)
    ]
    assert found == [("Route 1 lasts 13 with its first loading, which its limit of 10 does not count.",), ()]


def test_inf_is_never_0_or_1():
    with pytest.raises(InputError, match=r'row 3, column "demand": "inf" is not a number'):
        read(stops=STOPS.replace("A,3,0,4", "A,3,0,inf"))
    assert (
        len(
            agileopt.solve(read(stops=STOPS, fleet="name,count,capacity\nVan,unlimited,5\n"), **BUDGET).solution[
                "routes"
            ]
        )
        == 2
    )
    tables = {
        "stores": "Name,x,y,Demand\nDepot,0,0,\nShop,1,0,1\n",
        "orders": "Order,x,y,Product,Quantity\nW,2,0,Tea,900\n",
    }
    assert agileopt.solve(read("ocvrp", stock="Store,Tea\nShop,inf\n", **tables), **BUDGET).objective == 4


@pytest.mark.parametrize("key", ["7", "007", "7.0"])
def test_orders_refer_to_places_and_vehicles_to_depots_by_ids_as_numbers_or_text(key):
    instance = read(
        places="id,name,x,y\nY1,Yard,0,0\n7,Mill,3,0\n8,Far,90,0\n9,Farm,3,4\n",
        orders=f"order_id,place_id,weight (kg)\n7,{key},5\n8,9,5\n9,9,1\n",
        vehicles="name,capacity (kg),assigned depot\nVan,20,Y1\n",
    )
    result = agileopt.solve(instance, **BUDGET)
    assert (result.objective, sorted(result.solution["route_names"][0]), result.warnings) == (
        12,
        ["Farm", "Farm", "Mill"],
        (),
    )
    assert any("1 of those places have no order" in note for note in result.notes)


def test_an_order_for_an_unknown_place_names_its_row():
    with pytest.raises(InputError, match=r'orders.csv, row 4, column "place": places.csv has no place "Z"'):
        read(places="name,x,y\ndepot,0,0\nA,1,0\nB,2,0\n", orders="place,demand\nA,1\nB,1\nZ,1\n")


def test_a_fault_in_a_joined_place_names_its_own_row():
    with pytest.raises(InputError, match=r'places.csv, row 5, column "x": "east" is not a number'):
        read(places="name,x,y\ndepot,0,0\nIdle,,\nA,1,0\nB,east,0\nC,2,0\n", orders="place,demand\nB,1\nA,1\n")


def test_two_rows_with_one_order_number_are_a_pair():
    rows = "name,order,type,x,y,weight\ndepot,,,0,0,\nA,71,delivery,1,0,\nB,71,pickup,4,0,5\nC,72,delivery,2,0,3\n"
    assert document(read(stops=rows))["pairs"] == [[2, 1, 5]]
    with pytest.raises(InputError, match="this order has 3 rows"):
        read(stops=rows.replace("72", "71"))


@pytest.mark.parametrize("options", [{}, {"column": {"earliest": "pickup from"}}])
def test_a_pickup_has_its_own_window(options):
    rides = "name,lat,lon,pickup lat,pickup lon,pickup from,pickup until,latest\nIvo,48.4,11,48.1,11,9:00,9:10,11:00\n"
    nodes = document(read(options={"depot": "48,11", **options}, stops=rides))["nodes"]
    assert [(node.get("earliest"), node.get("latest")) for node in nodes] == [(None, 660), (None, None), (540, 550)]


@pytest.mark.parametrize(
    ("cell", "window"), [("9-5", (540, 1020)), ("Mon 9:00-10:00", (540, 600)), ("Mon-Fri 8:30-4:30", (510, 990))]
)
def test_windows_as_shops_write_them(cell, window):
    node = document(read(stops=f"name,lat,lon,window\ndepot,48,11,\nA,48.1,11,{cell}\n"))["nodes"][1]
    assert (node["earliest"], node["latest"]) == window


@pytest.mark.parametrize(("header", "meaning"), [("Shift (h)", "without waiting"), ("Max shift (h)", "with waiting")])
def test_the_summary_says_which_limit_on_the_day_was_read(header, meaning):
    summary = agileopt.solve(read(stops=STOPS, fleet=f"name,capacity,{header}\nVan,9,8\n"), **BUDGET).summary()
    assert meaning in next(line for line in summary.splitlines() if f'"{header}": limits' in line).partition(";")[0]


@pytest.mark.parametrize(
    ("order", "warning"),
    [([0, 1, 2, 3, 4, 5], None), ([5, 0, 1, 2, 3, 4], 'begin with "Yard"'), ([3, 0, 5, 1, 4, 2], "does not fit")],
)
def test_a_matrix_without_names_is_tested_against_the_coordinates(order, warning):
    points = np.array([[10, 0], [12, 3], [30, 9], [33, 30], [5, 41], [-40, 0]])
    matrix = (1.2 * np.linalg.norm(points[:, None] - points, axis=2)).round()
    instance = read(
        stops="name,x,y\n" + "".join(f"S{row},{x},{y}\n" for row, (x, y) in enumerate(points[:5])),
        depots="name,x,y\nYard,-40,0\n",
        distances="".join(",".join(map(str, row)) + "\n" for row in matrix[np.ix_(order, order)]),
    )
    assert [warning in text for text in instance.warnings] == ([True] if warning else [])
    assert np.array_equal(document(instance)["distances"], matrix) == (warning != "does not fit")


@pytest.mark.parametrize(
    "distances",
    [
        "from,to,km\nOak,Elm,6\nOak,Yew,9\nElm,Yew,4\n",
        "from,to,km\nElm,Oak,6\nYew,Oak,9\nElm,Yew,4\n",
        ",Oak,Elm,Yew\nOak,–,6,9\nElm,6,–,4\n",
    ],
)
def test_a_place_is_at_0_from_itself_and_a_list_runs_either_way(distances):
    sites, customers = "name,fixed cost\nOak,1\nElm,1\nYew,1\n", "name,demand\nOak,1\nElm,1\n"
    assert read("uflp", sites=sites, customers=customers, distances=distances).costs.tolist() == [[0, 6, 9], [6, 0, 4]]


def test_a_mapping_holds_for_next_weeks_export_and_an_option_goes_first(cli, tmp_path):
    for week in "1", "2":
        (folder := tmp_path / week).mkdir()
        (folder / f"a{week}.csv").write_text(f"name,x,y,Qx,Qy\ndepot,0,0,,\nA,3,0,{week},9\nB,3,4,{week},9\n")
        (folder / f"b{week}.csv").write_text("name,Qz\nVan 1,3\nVan 2,3\n")
    mapping, choices = tmp_path / "mapping.json", ["--table", "stops=a1", "--table", "fleet=b1", "--demand", "Qx"]
    assert (
        cli(
            "inspect",
            "vrp",
            tmp_path / "1",
            *choices,
            "--column",
            "capacity=Qz",
            "--column",
            "ignore=Qy",
            "--save-mapping",
            mapping,
        ).code
        == 0
    )
    result = cli("solve", "vrp", tmp_path / "2", "--mapping", mapping, "--steps", 50, "--json", "--strict").json
    assert result["objective"] == 16
    assert not agileopt.solve(
        agileopt.read("vrp", tmp_path / "2", mapping=mapping, column={"stops.demand": "Qy"}), **BUDGET
    ).feasible
    assert cli("solve", "uflp", tmp_path / "2", "--mapping", mapping).refuses("mapping.json", "'vrp', not 'uflp'")


def test_maps_say_what_their_coordinates_are(tmp_path):
    agileopt.solve(read(stops=STOPS), **BUDGET).write(tmp_path / "plane.geojson")
    assert "not the WGS 84" in json.loads((tmp_path / "plane.geojson").read_text())["note"]
    result = agileopt.solve(read(stops=STOPS.replace("x,y", "lat,lon")), **BUDGET)
    for name in "earth.geojson", "earth.kml":
        result.write(tmp_path / name)
    assert "note" not in json.loads((tmp_path / "earth.geojson").read_text())
    assert "<LineString><tessellate>1</tessellate><coordinates>" in (tmp_path / "earth.kml").read_text()
